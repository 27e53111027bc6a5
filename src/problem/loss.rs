//! Costs on residuals, and the variables that pose them.
//!
//! Each new variable is in one constraint, so that the low-rank method can fold it into that constraint's multiplier.

use std::ops::Range;

use super::{Block, Coordinate, Entry, Function, block_starts};

/// What a vector r of residuals costs. The number must be positive.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// This weight times Σ rᵢ².
    Squares(f64),
    /// This weight times Σ |rᵢ|.
    Absolute(f64),
    /// This weight times Σ max(rᵢ, 0).
    Hinge(f64),
    /// This weight times ‖r‖.
    Norm(f64),
    /// Nothing, but ‖r‖ may not exceed this.
    NormAtMost(f64),
}

impl Loss {
    pub(super) fn check(self) -> Result<(), String> {
        use Loss::*;
        let (Squares(number) | Absolute(number) | Hinge(number) | Norm(number) | NormAtMost(number)) = self;
        let is_valid = number > 0.0 && (2.0 * number).is_finite();
        is_valid
            .then_some(())
            .ok_or_else(|| format!("the loss is {self:?}, but its number must be positive and finite"))
    }
}

/// What the losses add to a problem. Every matrix is doubled, as in the problem's factored form.
#[derive(Default)]
pub struct Epigraph {
    pub blocks: Vec<Block>,
    /// The cost, and what each residual's function gains, by the number of that function.
    pub cost: Vec<Entry>,
    pub entries: Vec<(usize, Entry)>,
    pub constraints: Vec<Function>,
}

impl Epigraph {
    /// For losses on these runs of functions, with new rows from `start` on. All the squares share the first block,
    /// which is [1 rᵀ; r D] with the cost on the diagonal of D.
    pub fn new(losses: &[(Loss, Range<usize>)], start: usize) -> Self {
        let squares: usize = losses.iter().filter(|own| matches!(own.0, Loss::Squares(_))).map(|own| own.1.len()).sum();
        let (mut new, mut square) = (Self::default(), start);
        if squares > 0 {
            new.blocks.push(Block::Matrix(1 + squares));
            new.constraints.push(Function {
                matrix: vec![Entry::new(start, start, 2.0)],
                constant: -1.0,
                ..Function::default()
            });
        }
        let mut next = start + block_starts(&new.blocks)[new.blocks.len()];
        for (loss, functions) in losses.iter().cloned() {
            let (count, diagonal) = (functions.len(), |row: usize, value: f64| Entry::new(row, row, 2.0 * value));
            let block = match loss {
                Loss::Squares(weight) => {
                    for function in functions {
                        square += 1;
                        new.cost.push(diagonal(square, weight));
                        new.entries.push((function, Entry::new(start, square, -1.0)));
                    }
                    continue;
                }
                // r = p − n, or r ≤ p.
                Loss::Absolute(weight) | Loss::Hinge(weight) => {
                    let signs = if let Loss::Hinge(_) = loss { &[-1.0][..] } else { &[-1.0, 1.0] };
                    for (row, (function, &sign)) in
                        (next..).zip(functions.flat_map(|own| signs.iter().map(move |sign| (own, sign))))
                    {
                        new.cost.push(diagonal(row, weight));
                        new.entries.push((function, diagonal(row, sign)));
                    }
                    Block::Diagonal(signs.len() * count)
                }
                Loss::Norm(number) | Loss::NormAtMost(number) => {
                    let (cone, mut own) = (Block::SecondOrder(1 + count), Vec::new());
                    (1..=count).for_each(|at| cone.push_term(next, Coordinate::real(at, at), -2.0, &mut own));
                    new.entries.extend(functions.zip(own.drain(..)));
                    if let Loss::Norm(_) = loss {
                        cone.push_term(next, Coordinate::real(0, 0), 2.0 * number, &mut new.cost);
                    } else {
                        cone.push_term(next, Coordinate::real(0, 0), 2.0, &mut own);
                        new.constraints.push(Function {
                            matrix: own,
                            constant: -number,
                            inequality: true,
                            ..Function::default()
                        });
                    }
                    cone
                }
            };
            new.blocks.push(block);
            next += block.size();
        }
        new.cost.sort_by_key(Entry::key);
        new
    }
}
