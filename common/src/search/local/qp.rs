//! Goldfarb and Idnani's dual method for: minimise ½ dᵀB d + gᵀd, subject to linear inequalities.

use crate::math::matrix::{add_scaled, dot, largest, norm};

/// `normal · d ≤ limit`
pub(super) struct Wall {
    pub(super) normal: Vec<f64>,
    pub(super) limit: f64,
}

pub(super) struct Solution {
    pub(super) step: Vec<f64>,
    /// One for each wall.
    pub(super) multipliers: Vec<f64>,
}

/// The walls that hold with equality.
struct Active {
    /// Rows J with JᵀJ = B⁻¹. The first few span the active normals, and the others move along all those walls.
    basis: Vec<Vec<f64>>,
    /// For each active wall: its index, its multiplier, and its column of the upper triangular J·normals.
    walls: Vec<(usize, f64, Vec<f64>)>,
}

/// The rotation that takes (a, b) to (length, 0), as a function on pairs.
fn rotation(a: f64, b: f64) -> impl Fn(f64, f64) -> (f64, f64) {
    let size = a.abs().max(b.abs());
    let length = size * norm(&[a / size, b / size]);
    let (cos, sin) = if size > 0.0 { (a / length, b / length) } else { (1.0, 0.0) };
    move |x, y| (cos * x + sin * y, cos * y - sin * x)
}

impl Active {
    fn rotate_basis(&mut self, upper: usize, turn: impl Fn(f64, f64) -> (f64, f64)) {
        let (above, below) = self.basis.split_at_mut(upper + 1);
        above[upper].iter_mut().zip(&mut below[0]).for_each(|(x, y)| (*x, *y) = turn(*x, *y));
    }

    fn add(&mut self, wall: usize, multiplier: f64, mut column: Vec<f64>) {
        for upper in (self.walls.len()..column.len() - 1).rev() {
            if column[upper + 1] != 0.0 {
                let turn = rotation(column[upper], column[upper + 1]);
                column[upper] = turn(column[upper], column[upper + 1]).0;
                self.rotate_basis(upper, turn);
            }
        }
        column.truncate(self.walls.len() + 1);
        self.walls.push((wall, multiplier, column));
    }

    fn remove(&mut self, place: usize) {
        self.walls.remove(place);
        for upper in place..self.walls.len() {
            let turn = rotation(self.walls[upper].2[upper], self.walls[upper].2[upper + 1]);
            for (_, _, column) in &mut self.walls[upper..] {
                (column[upper], column[upper + 1]) = turn(column[upper], column[upper + 1]);
            }
            self.walls[upper].2.pop();
            self.rotate_basis(upper, turn);
        }
    }

    /// How fast each active multiplier falls as that of a wall with this `column` rises.
    fn trade_offs(&self, column: &[f64]) -> Vec<f64> {
        let mut rates = column[..self.walls.len()].to_vec();
        for (place, (_, _, own)) in self.walls.iter().enumerate().rev() {
            rates[place] /= own[place];
            let rate = rates[place];
            add_scaled(&mut rates[..place], -rate, own);
        }
        rates
    }
}

/// `basis` has the rows of L⁻¹, where B = L Lᵀ. `None` if the walls leave no room.
pub(super) fn solve(basis: Vec<Vec<f64>>, gradient: &[f64], walls: &[Wall]) -> Option<Solution> {
    let mut step = vec![0.0; gradient.len()];
    basis.iter().for_each(|row| add_scaled(&mut step, -dot(row, gradient), row));
    let lengths: Vec<_> = walls.iter().map(|wall| norm(&wall.normal)).collect();
    let (mut active, mut is_active) = (Active { basis, walls: Vec::new() }, vec![false; walls.len()]);
    let excess = |wall: &Wall, step: &[f64]| dot(&wall.normal, step) - wall.limit;
    for _ in 0..20 + 3 * (walls.len() + step.len()) {
        let rounding = 1e-14 * largest(&step) + 1e-16;
        let depths = (0..walls.len()).filter(|&index| !is_active[index] && lengths[index] > 0.0);
        let depths = depths.map(|index| (excess(&walls[index], &step) / lengths[index], index));
        let Some((_, index)) = depths.filter(|depth| depth.0 > rounding).max_by(|a, b| a.0.total_cmp(&b.0)) else {
            let mut multipliers = vec![0.0; walls.len()];
            active.walls.iter().for_each(|&(index, multiplier, _)| multipliers[index] = multiplier);
            return norm(&step).is_finite().then_some(Solution { step, multipliers });
        };
        let mut multiplier = 0.0;
        loop {
            let column: Vec<_> = active.basis.iter().map(|row| dot(row, &walls[index].normal)).collect();
            let (rates, free) = (active.trade_offs(&column), &column[active.walls.len()..]);
            let movable = norm(free) > 1e-11 * norm(&column);
            let reach = if movable { excess(&walls[index], &step) / dot(free, free) } else { f64::INFINITY };
            let falling = active.walls.iter().zip(&rates).enumerate().filter(|(_, (_, rate))| **rate > 0.0);
            let release =
                falling.map(|(place, (wall, rate))| (wall.1 / rate, place)).min_by(|a, b| a.0.total_cmp(&b.0));
            let release = release.filter(|release| release.0 < reach);
            let length = Some(release.map_or(reach, |release| release.0)).filter(|length| length.is_finite())?;
            for (row, weight) in active.basis[active.walls.len()..].iter().zip(free).filter(|_| movable) {
                add_scaled(&mut step, -length * weight, row);
            }
            active.walls.iter_mut().zip(&rates).for_each(|(wall, rate)| wall.1 -= length * rate);
            multiplier += length;
            let Some((_, place)) = release else {
                is_active[index] = true;
                active.add(index, multiplier, column);
                break;
            };
            is_active[active.walls[place].0] = false;
            active.remove(place);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::matrix::Square;
    use crate::math::random::{Purpose, Stream};

    #[test]
    fn solutions_meet_the_conditions_of_karush_kuhn_and_tucker() {
        let mut random = Stream::new(Purpose::Test, 2, 0);
        for case in 0..300 {
            let (dim, count) = (1 + case % 7, case % 23);
            let mut vector = || (0..dim).map(|_| random.normal()).collect::<Vec<_>>();
            let mut hessian = Square::diagonal(dim, 0.01);
            (0..dim).for_each(|_| hessian.add_outer(1.0, &vector()));
            let (gradient, inside) = (vector(), vector());
            let wall = |normal: Vec<f64>| Wall { limit: dot(&normal, &inside) + 0.1, normal };
            let mut walls: Vec<_> = (0..count).map(|_| wall(vector())).collect();
            let basis = hessian.cholesky(0.0).unwrap().inverse_rows();
            let Solution { step, multipliers } = solve(basis.clone(), &gradient, &walls).unwrap();
            let mut residual = hessian.symmetric_times(&step);
            add_scaled(&mut residual, 1.0, &gradient);
            for (wall, multiplier) in walls.iter().zip(multipliers) {
                let room = wall.limit - dot(&wall.normal, &step);
                assert!(room > -1e-9 && multiplier > -1e-9 && (room * multiplier).abs() < 1e-7, "case {case}");
                add_scaled(&mut residual, multiplier, &wall.normal);
            }
            assert!(norm(&residual) < 1e-7, "case {case}");
            walls.extend([1.0, -1.0].map(|sign| Wall { normal: vec![sign; dim], limit: -1.0 }));
            assert!(solve(basis, &gradient, &walls).is_none(), "case {case}");
        }
    }
}
