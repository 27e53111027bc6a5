//! The gradients Gᵢ = AᵢX + Bᵢ of a few constraints, and their Gram matrix.

use std::sync::Arc;

use super::Operators;
use crate::backend::Vector;
use crate::linalg::{DeviceSparse, Sparse};
use crate::problem::function::{Function, Linear};

/// The most constraints that count as few: their m·n·k gradients and m² Gram entries are stored.
pub const FEW_CONSTRAINTS: usize = 32;

enum Source {
    /// Aᵢ on its own pattern, so that all the gradients together cost one pass over the data.
    Own(DeviceSparse, Option<Vector>),
    /// The unit weights of a function with rank-one terms or a sparse B.
    Weighted(Vector),
}

pub struct Gradients<'a> {
    operators: &'a Operators<'a>,
    sources: Vec<Source>,
    blocks: Vec<Vector>,
}

fn by_rows(n: usize, function: &Function) -> Sparse {
    let mut rows = vec![Vec::new(); n];
    function.both_triangles().for_each(|(row, col, value)| rows[row].push((col as u32, value)));
    Sparse::from_rows(n, rows)
}

impl<'a> Gradients<'a> {
    pub fn new(operators: &'a Operators<'a>) -> Self {
        let (backend, qmp) = (operators.backend, &operators.layout.qmp);
        let source = |(index, function): (usize, &Function)| {
            let own = |linear: Option<Vector>| Source::Own(by_rows(qmp.n, function).on(backend), linear);
            match &function.linear {
                Linear::Dense(values) if function.rank_one.is_empty() => own(Some(backend.constant(values))),
                linear if linear.is_zero() && function.rank_one.is_empty() => own(None),
                _ => Source::Weighted(
                    backend.constant(&Arc::new((0..=qmp.m()).map(|i| f64::from(i == index)).collect())),
                ),
            }
        };
        let sources = (1..).zip(qmp.constraints()).map(source).collect();
        Self { operators, sources, blocks: (0..qmp.m()).map(|_| backend.zeros(qmp.n * qmp.k)).collect() }
    }

    /// The gradients at an n×k block.
    pub fn at(&mut self, x: &Vector) -> &[Vector] {
        let (backend, k) = (self.operators.backend, self.operators.layout.qmp.k);
        self.operators.monitor.count_product(k, k);
        for (source, block) in self.sources.iter().zip(&mut self.blocks) {
            match source {
                Source::Weighted(weights) => self.operators.gradient(block, 0.0, weights, x),
                Source::Own(matrix, linear) => {
                    backend.product(block, 0.0, 1.0, matrix.times(x, k), None);
                    if let Some(linear) = linear {
                        backend.combine(block, 1.0.into(), &[(1.0.into(), linear)], None);
                    }
                }
            }
        }
        &self.blocks
    }
}
