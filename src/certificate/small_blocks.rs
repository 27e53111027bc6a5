//! The least eigenvalue of each small block of an assembled matrix, by dense decompositions.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::DEFAULTS;
use crate::operators::{Assembled, Layout};
use crate::structure::Blocks;

pub fn is_small(blocks: &Blocks, block: usize) -> bool {
    blocks.order(block) <= DEFAULTS.small_order
}

/// The least eigenvalue over the small blocks. Each block with one below −slack gets its eigenvector in
/// `descent`, with the length √−λ.
pub fn least(layout: &Layout, blocks: &Blocks, matrix: &Assembled, slack: f64, descent: &mut [f64]) -> f64 {
    let (pattern, values) = (&*layout.pattern, matrix.values.host());
    let mut terms: Vec<_> = layout.qmp.terms().map(|(_, term)| &term.vector).zip(matrix.term_weights.host()).collect();
    let block_of = |vector: &[(u32, f64)]| blocks.of(vector[0].0 as usize);
    terms.sort_by_key(|term| block_of(term.0));
    let decompose = |block: usize| {
        let own_terms = terms[terms.partition_point(|term| block_of(term.0) < block)..].iter();
        let own_terms = own_terms.take_while(|term| block_of(term.0) == block);
        if blocks.order(block) == 1 {
            let stored: f64 = values[pattern.row(blocks.first_row(block))].iter().sum();
            let value = stored + own_terms.map(|(vector, weight)| *weight * vector[0].1.powi(2)).sum::<f64>();
            return (value, if value < -slack { vec![1.0] } else { Vec::new() });
        }
        let rows: Vec<usize> = blocks.rows(block).collect();
        let place = |row: u32| rows.partition_point(|&earlier| earlier < row as usize);
        let mut dense = DMatrix::zeros(rows.len(), rows.len());
        for (at, &row) in rows.iter().enumerate() {
            pattern.row(row).for_each(|entry| dense[(at, place(pattern.columns[entry]))] = values[entry]);
        }
        for (vector, weight) in own_terms {
            for (left, right) in vector.iter().flat_map(|left| vector.iter().map(move |right| (left, right))) {
                dense[(place(left.0), place(right.0))] += *weight * left.1 * right.1;
            }
        }
        let Some(eigen) = dense.try_symmetric_eigen(f64::EPSILON, 100 * rows.len()) else {
            return (f64::NEG_INFINITY, Vec::new());
        };
        let (at, value) = eigen.eigenvalues.argmin();
        (value, if value < -slack { eigen.eigenvectors.column(at).as_slice().to_vec() } else { Vec::new() })
    };
    let small = (0..blocks.count()).into_par_iter().filter(|&block| is_small(blocks, block));
    let found = small.map(|block| (block, decompose(block))).fold(
        || (f64::INFINITY, Vec::new()),
        |(least, mut negative), (block, (value, vector))| {
            negative.extend(blocks.rows(block).zip(vector).map(|(row, entry)| (row, (-value).sqrt() * entry)));
            (least.min(value), negative)
        },
    );
    let found: Vec<(f64, Vec<(usize, f64)>)> = found.collect();
    found.iter().flat_map(|part| &part.1).for_each(|&(row, entry)| descent[row] = entry);
    found.iter().map(|part| part.0).fold(f64::INFINITY, f64::min)
}
