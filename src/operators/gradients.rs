//! The gradients Gᵢ = AᵢX + Bᵢ of a few constraints, and their Gram matrix.

use std::sync::Arc;

use super::Operators;
use super::merge::both_triangles;
use crate::backend::Vector;
use crate::linalg::DeviceSparse;
use crate::problem::FunctionRef;

/// The most constraints that count as few: their m·n·k gradients and m² Gram entries are stored.
pub const FEW_CONSTRAINTS: usize = 32;

enum Source<'a> {
    /// Aᵢ on its own pattern, so that all the gradients together cost one pass over the data.
    Own(DeviceSparse, Option<&'a Vector>),
    /// The unit weights of a function with rank-one terms or a sparse B.
    Weighted(Vector),
}

pub struct Gradients<'a> {
    operators: &'a Operators<'a>,
    sources: Vec<Source<'a>>,
    blocks: Vec<Vector>,
}

impl<'a> Gradients<'a> {
    pub fn new(operators: &'a Operators<'a>) -> Self {
        let (backend, qmp) = (operators.backend, &operators.layout.qmp);
        let source = |(index, function): (usize, FunctionRef<'_>)| {
            let dense = operators.dense_block(index);
            if function.rank_one.is_empty() && (dense.is_some() || function.linear.is_zero()) {
                Source::Own(both_triangles(qmp.n, function.matrix).on(backend), dense)
            } else {
                Source::Weighted(backend.constant(&Arc::new(qmp.unit_weights(index))))
            }
        };
        let sources = (1..).zip(qmp.constraints()).map(source).collect();
        Self { operators, sources, blocks: (0..qmp.m()).map(|_| backend.zeros(qmp.n * qmp.k)).collect() }
    }

    /// Those of the last call of [`at`](Self::at).
    pub fn last(&self) -> &[Vector] {
        &self.blocks
    }

    /// The gradients at an n×k block.
    pub fn at(&mut self, x: &Vector) -> &[Vector] {
        let (backend, k) = (self.operators.backend, self.operators.layout.qmp.k);
        self.operators.monitor.counters.count_product(k, k);
        for (source, block) in self.sources.iter().zip(&mut self.blocks) {
            match source {
                Source::Weighted(weights) => self.operators.gradient(block, 0.0, weights, x),
                Source::Own(matrix, linear) => {
                    backend.product(block, 0.0, 1.0, matrix.times(x, k), None);
                    if let Some(linear) = linear {
                        backend.add(block, 1.0, &[(1.0, linear)]);
                    }
                }
            }
        }
        &self.blocks
    }
}
