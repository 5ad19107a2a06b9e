//! Pictures of a graph.

use std::f64::consts::TAU;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use ps2o_common::graph::{Graph, Topology};

use super::charts::{COLOURS, font, svg};

const SIZE: u32 = 350;
/// Past these, a picture is a solid blot, so only an even sample is drawn and the title says so.
const MOST_EDGES: usize = 6000;
const MOST_NODES: usize = 2000;

/// Where a node goes, from −1 to 1 in both directions.
fn place(topology: &Topology, sides: &[usize], nodes: usize, node: usize) -> (f64, f64) {
    let circle = |index: usize, count: usize, radius: f64| {
        let angle = TAU * index as f64 / count as f64;
        (radius * angle.sin(), -radius * angle.cos())
    };
    match topology {
        Topology::Hub if node == 0 => (0.0, 0.0),
        Topology::Hub => circle(node - 1, nodes - 1, 1.0),
        // Rings within rings, each twisted a little so that the edges that wrap around can be seen.
        Topology::Torus { .. } => {
            let (layer, layers) = (node % sides[0], sides[0]);
            let twist = if layer + 1 == layers { layers / 3 } else { 0 };
            circle(node - layer + twist, nodes, 1.0 - 0.6 * layer as f64 / layers as f64)
        }
        _ => circle(node, nodes, 1.0),
    }
}

/// The graph as SVG text.
pub fn network(topology: &Topology, graph: &Graph) -> String {
    let nodes = graph.nodes();
    let (sides, node_step) = (topology.sides(nodes), nodes.div_ceil(MOST_NODES));
    let edges: Vec<_> = if graph.is_star() && nodes * nodes > 2 * MOST_EDGES {
        let step = nodes.div_ceil(60);
        (0..nodes).step_by(step).flat_map(|a| (0..a).step_by(step).map(move |b| (a, b))).collect()
    } else {
        graph.edges().collect()
    };
    let edge_step = edges.len().div_ceil(MOST_EDGES).max(1);
    let sampled = edge_step > 1 || node_step > 1 || (graph.is_star() && 2 * edges.len() < nodes * (nodes - 1));
    let name = topology.label();
    let title = format!(
        "{}, {nodes} swarms{}",
        name.split(':').next().unwrap_or_default(),
        if sampled { " (sampled)" } else { "" }
    );
    let at = |node: usize| {
        let (x, y) = place(topology, &sides, nodes, node);
        let pixel = |share: f64| (f64::from(SIZE) / 2.0 + share * (f64::from(SIZE) / 2.0 - 16.0)).round() as i32;
        (pixel(x), pixel(y))
    };
    let radius = if nodes <= 32 { 11 } else { (400 / nodes as i32).clamp(1, 5) };
    svg((SIZE, SIZE + 30), &title, |area| {
        let (ink, directed) = (BLACK.mix((8.0 / (edges.len() as f64).sqrt()).clamp(0.1, 0.6)), graph.is_directed());
        for &(speaker, listener) in edges.iter().step_by(edge_step) {
            let (from, to) = (at(speaker), at(listener));
            area.draw(&PathElement::new([from, to], ink))?;
            if directed && nodes <= 64 {
                let (dx, dy) = (f64::from(to.0 - from.0), f64::from(to.1 - from.1));
                let (dx, dy) = (dx / dx.hypot(dy), dy / dx.hypot(dy));
                let corner = |back: f64, side: f64| {
                    let back = back + f64::from(radius);
                    (to.0 - (back * dx + side * dy).round() as i32, to.1 - (back * dy - side * dx).round() as i32)
                };
                area.draw(&Polygon::new([corner(0.0, 0.0), corner(8.0, 4.0), corner(8.0, -4.0)], BLACK.filled()))?;
            }
        }
        for node in (0..nodes).step_by(node_step) {
            area.draw(&Circle::new(at(node), radius, COLOURS[0].filled()))?;
            if nodes <= 32 {
                area.draw_text(
                    &node.to_string(),
                    &font().color(&WHITE).pos(Pos::new(HPos::Center, VPos::Center)),
                    at(node),
                )?;
            }
        }
        Ok(())
    })
}

/// Writes the graph in Graphviz's language. An arrow points from the speaker to the listener.
pub fn dot(graph: &Graph, out: &mut impl std::io::Write) -> std::io::Result<()> {
    let (kind, link) = if graph.is_directed() { ("digraph", "->") } else { ("graph", "--") };
    writeln!(out, "{kind} swarms {{")?;
    (0..graph.nodes()).try_for_each(|node| writeln!(out, "  {node};"))?;
    graph.edges().try_for_each(|(a, b)| writeln!(out, "  {a} {link} {b};"))?;
    writeln!(out, "}}")?;
    out.flush()
}
