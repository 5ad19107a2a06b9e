//! Deals out evaluations in proportion to weights that change, to members that cannot always take them.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Member {
    /// Descents from the user's starts and from random points.
    Local,
    /// A descent from the best point, when another member has found it.
    Polish,
    Line,
    /// CMA-ES with small steps around the best point, where a descent has stuck.
    Refine,
    Cmaes,
    Additive,
    Neighbours,
    Linkage,
    De,
    Ps2o,
}

pub(super) const MEMBERS: [Member; 10] = {
    use Member::*;
    [Local, Polish, Line, Refine, Cmaes, Additive, Neighbours, Linkage, De, Ps2o]
};

pub(super) type PerMember<T> = [T; MEMBERS.len()];

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Shares {
    /// The evaluations that each member is owed.
    credits: PerMember<f64>,
    /// Points handed out since the last turn.
    unshared: f64,
    /// The members with any weight, the most owed first.
    pub(super) order: Vec<Member>,
}

impl Shares {
    pub(super) fn charge(&mut self, member: Member) {
        self.credits[member as usize] -= 1.0;
        self.unshared += 1.0;
    }

    pub(super) fn unshared(&self) -> usize {
        self.unshared as usize
    }

    /// No debt or claim grows past `most`, so that filling in for a waiting member is soon forgotten.
    pub(super) fn turn(&mut self, weights: PerMember<f64>, most: f64) {
        let (total, points) = (weights.iter().sum::<f64>(), std::mem::take(&mut self.unshared));
        for (credit, weight) in self.credits.iter_mut().zip(weights) {
            *credit = if weight > 0.0 { (*credit + points * weight / total).clamp(-most, most) } else { 0.0 };
        }
        self.order.clear();
        self.order.extend(MEMBERS.into_iter().filter(|&member| weights[member as usize] > 0.0));
        // By when each would have earned another turn.
        let due = |member: Member| (most / 2.0 - self.credits[member as usize]) / weights[member as usize];
        self.order.sort_by(|&a, &b| due(a).max(0.0).total_cmp(&due(b).max(0.0)));
    }
}
