//! From a factor of the relaxation to a cut, by the random hyperplanes of Goemans and Williamson.

use nalgebra::DMatrix;

use super::search::improved;
use super::{Conditions, Cut, Graph};
use crate::linalg::Random;
use crate::run::check_memory;
use crate::{Error, Result, Status};

/// The hyperplanes that are tried: one for each bit of a word, so that one pass weighs all their cuts.
const HYPERPLANES: usize = u32::BITS as usize;

impl Graph {
    /// The best cut that random hyperplanes through the rows of `factor` give, improved by a local search.
    ///
    /// Any factor serves, such as that of a solve that was stopped. The work is linear in the size of
    /// the graph and of the factor, on one thread. The same seed gives the same cut.
    ///
    /// # Errors
    /// The factor must have a row for each vertex, and the search must fit in memory.
    pub fn round(&self, factor: &DMatrix<f64>, seed: u64) -> Result<Cut> {
        self.search(factor, seed, false, Conditions::default())
    }

    /// The same for the factor of a solve that ended with this status. After a time limit or a cancellation, the search
    /// on a large graph leaves out its annealing, which is most of its time.
    ///
    /// # Errors
    /// As [`Graph::round`].
    pub fn round_after(&self, status: Status, factor: &DMatrix<f64>, seed: u64) -> Result<Cut> {
        self.search(factor, seed, matches!(status, Status::TimeLimit | Status::Interrupted), Conditions::default())
    }

    pub(crate) fn search(
        &self,
        factor: &DMatrix<f64>,
        seed: u64,
        is_hurried: bool,
        conditions: Conditions,
    ) -> Result<Cut> {
        let (rows, n) = (factor.nrows(), self.vertices());
        if rows != n {
            return Err(Error::input(format!("the factor has {rows} rows, but the graph has {n} vertices")));
        }
        check_memory(32 * (n + self.edges.len()) as u64, "the search for a cut")?;
        let mut random = Random::new(seed);
        let rounded = best_hyperplane(self, factor, &mut random);
        Ok(improved(self, conditions, rounded, is_hurried, &mut random))
    }
}

fn best_hyperplane(graph: &Graph, factor: &DMatrix<f64>, random: &mut Random) -> Vec<i8> {
    let normals: Vec<[f64; HYPERPLANES]> =
        (0..factor.ncols()).map(|_| std::array::from_fn(|_| random.normal())).collect();
    let signs_of = |vertex: usize| {
        let mut heights = [0.0; HYPERPLANES];
        for (col, normals) in normals.iter().enumerate() {
            let coordinate = factor[(vertex, col)];
            heights.iter_mut().zip(normals).for_each(|(height, normal)| *height += coordinate * normal);
        }
        heights.iter().rev().fold(0_u32, |signs, &height| signs << 1 | u32::from(height < 0.0))
    };
    let signs: Vec<u32> = (0..graph.vertices()).map(signs_of).collect();

    // The weight of the edges that each subset of eight hyperplanes cuts: four additions for an edge.
    let mut by_byte = [[0.0; 256]; HYPERPLANES / 8];
    for edge in &graph.edges {
        let cut_by = (signs[edge.row as usize] ^ signs[edge.col as usize]).to_le_bytes();
        by_byte.iter_mut().zip(cut_by).for_each(|(weights, byte)| weights[usize::from(byte)] += edge.value);
    }
    let weight = |plane: usize| -> f64 {
        (0..256).filter(|byte| byte >> (plane % 8) & 1 == 1).map(|byte| by_byte[plane / 8][byte]).sum()
    };
    let best = (0..HYPERPLANES).max_by(|&a, &b| weight(a).total_cmp(&weight(b))).unwrap_or(0);
    signs.iter().map(|signs| if signs >> best & 1 == 1 { -1 } else { 1 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::Entry;

    /// The search would hide a wrong choice from any test of the whole.
    #[test]
    fn the_heaviest_of_the_hyperplanes_is_taken() {
        // Four points at right angles. Each hyperplane cuts two opposite edges of their square.
        let factor = nalgebra::dmatrix![1.0, 0.0; 0.0, 1.0; -1.0, 0.0; 0.0, -1.0];
        let square = (0..4).map(|vertex| Entry::new(vertex, (vertex + 1) % 4, [1.0, 5.0][vertex % 2]));
        let graph = Graph::from_edges(4, square.collect()).unwrap();
        for seed in 0..20 {
            assert_eq!(graph.weighed(best_hyperplane(&graph, &factor, &mut Random::new(seed))).weight, 10.0);
        }
    }
}
