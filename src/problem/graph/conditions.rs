//! What a search for a cut must heed besides the edges: constraints on the sides s, and squares in the objective.
//!
//! Each function is a constant plus squares w(gᵀs)²/2, since w·sᵢsⱼ = w(sᵢ + sⱼ)²/2 − w. A violation has a price, which
//! rises while it lasts and falls while it does not.

use crate::problem::{Function, RankOne};

/// A violation of this share of a function's terms is the rounding of its running sum.
const ROUNDING: f64 = 1e-11;

struct Constraint {
    value: f64,
    is_inequality: bool,
    tolerance: f64,
    /// About what one move changes it by.
    step: f64,
    price: f64,
}

impl Constraint {
    fn violation(&self, value: f64) -> f64 {
        (if self.is_inequality { value } else { value.abs() } - self.tolerance).max(0.0)
    }
}

struct Square {
    /// `None` for the objective.
    constraint: Option<usize>,
    weight: f64,
    /// gᵀs.
    sum: f64,
}

#[derive(Default)]
pub struct Conditions {
    constraints: Vec<Constraint>,
    squares: Vec<Square>,
    /// For each vertex its squares, in order, and its entry of g in each. It is empty if there are no squares.
    links: Vec<Vec<(usize, f64)>>,
}

impl Conditions {
    /// With every side at 1. The constraints have no B and no diagonal, and those that no move changes are left out.
    pub fn new(vertices: usize, costs: Vec<RankOne>, constraints: impl Iterator<Item = Function>) -> Self {
        let mut all = Self::default();
        for term in &costs {
            all.add(vertices, None, term);
        }
        for Function { matrix, mut rank_one, constant, inequality, .. } in constraints {
            let mut value = constant - matrix.iter().map(|pair| pair.value).sum::<f64>();
            rank_one.retain(|term| !term.vector.is_empty());
            rank_one
                .extend(matrix.iter().map(|e| RankOne { weight: e.value, vector: vec![(e.row, 1.0), (e.col, 1.0)] }));
            let (mut terms, mut steps) = (constant.abs(), 0.0);
            for term in &rank_one {
                let reach: f64 = term.vector.iter().map(|g| g.1.abs()).sum();
                value += all.add(vertices, Some(all.constraints.len()), term);
                terms += term.weight.abs() * reach * reach;
                steps += 2.0 * term.weight.abs() * (reach / term.vector.len() as f64).powi(2);
            }
            if !rank_one.is_empty() {
                let (tolerance, step) = (ROUNDING * terms, steps / rank_one.len() as f64);
                all.constraints.push(Constraint { value, is_inequality: inequality, tolerance, step, price: 0.0 });
            }
        }
        all
    }

    /// Returns the square's value.
    fn add(&mut self, vertices: usize, constraint: Option<usize>, RankOne { weight, vector }: &RankOne) -> f64 {
        self.links.resize(vertices, Vec::new());
        vector.iter().for_each(|&(vertex, g)| self.links[vertex as usize].push((self.squares.len(), g)));
        let sum = vector.iter().map(|g| g.1).sum();
        self.squares.push(Square { constraint, weight: *weight, sum });
        weight * sum * sum / 2.0
    }

    /// The work of a sweep.
    pub fn size(&self) -> usize {
        self.links.iter().map(Vec::len).sum()
    }

    /// What a square gains if a vertex with this entry of g leaves this side.
    fn change(&self, (square, g): (usize, f64), side: f64) -> f64 {
        2.0 * self.squares[square].weight * g * (g - side * self.squares[square].sum)
    }

    /// What the objective's squares and the priced violations gain if this vertex leaves this side.
    pub fn loss(&self, vertex: usize, side: f64) -> f64 {
        let Some(links) = self.links.get(vertex) else { return 0.0 };
        let owner = |link: &(usize, f64)| self.squares[link.0].constraint;
        let of_function = |links: &[(usize, f64)]| {
            let change: f64 = links.iter().map(|&link| self.change(link, side)).sum();
            let Some(own) = owner(&links[0]).map(|at| &self.constraints[at]) else { return change };
            own.price * (own.violation(own.value + change) - own.violation(own.value))
        };
        links.chunk_by(|a, b| owner(a) == owner(b)).map(of_function).sum()
    }

    pub fn leave(&mut self, vertex: usize, side: f64) {
        for &link in self.links.get(vertex).into_iter().flatten() {
            if let Some(at) = self.squares[link.0].constraint {
                self.constraints[at].value += self.change(link, side);
            }
            self.squares[link.0].sum -= 2.0 * side * link.1;
        }
    }

    /// The objective's squares.
    pub fn cost(&self) -> f64 {
        let costs = self.squares.iter().take_while(|square| square.constraint.is_none());
        costs.map(|square| square.weight * square.sum * square.sum / 2.0).sum()
    }

    /// The sum of the violations, in moves.
    pub fn violation(&self) -> f64 {
        self.constraints.iter().map(|own| own.violation(own.value) / own.step).sum()
    }

    /// Makes a violation by one move cost this much.
    pub fn set_prices(&mut self, cost: f64) {
        self.constraints.iter_mut().for_each(|own| own.price = cost / own.step);
    }

    /// Multiplies the price of each constraint by one factor or the other.
    pub fn scale_prices(&mut self, if_violated: f64, if_met: f64) {
        for own in &mut self.constraints {
            own.price *= if own.violation(own.value) > 0.0 { if_violated } else { if_met };
        }
    }
}
