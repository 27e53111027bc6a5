//! Finds the subspace on which an SDP's constraints fix Y.

use std::collections::HashMap;

use nalgebra::DMatrix;

use crate::Qmp;
use crate::problem::{Entry, RankOne};

/// The largest fixed principal submatrix that is looked for.
const MAX_ORDER: usize = 24;

/// The rows from which one is grown.
const SEEDS: usize = 16;

/// A matrix counts as g gᵀ if each entry is within this fraction of it.
pub const RANK_ONE_ROUNDING: f64 = 4e-15;

/// UᵀYU = Z, where the columns of U are given by their nonzero entries.
pub struct KnownBlock {
    pub basis: Vec<Vec<(u32, f64)>>,
    pub z: DMatrix<f64>,
}

/// A matrix of at least `least` rows that is ±g gᵀ up to the rounding of its entries.
pub fn as_rank_one(matrix: &[Entry], least: usize) -> Option<RankOne> {
    let order = matrix.iter().take_while(|entry| entry.row == matrix[0].row).count();
    if order < least || matrix.len() != order * (order + 1) / 2 || matrix[0].row != matrix[0].col {
        return None;
    }
    let vector = matrix[..order].iter().map(|entry| (entry.col, entry.value / matrix[0].value)).collect();
    let term = RankOne { weight: matrix[0].value, vector };
    let agrees = |(found, given): (Entry, &Entry)| {
        found.key() == given.key() && (found.value / given.value - 1.0).abs() <= RANK_ONE_ROUNDING
    };
    let all_agree = term.entries().zip(matrix).all(agrees);
    all_agree.then_some(term)
}

impl KnownBlock {
    pub fn given(basis: &DMatrix<f64>, z: &DMatrix<f64>) -> Self {
        let nonzero =
            |column: nalgebra::DVectorView<'_, f64>| (0..).zip(column.iter().copied()).filter(|e| e.1 != 0.0).collect();
        Self { basis: basis.column_iter().map(nonzero).collect(), z: z.clone() }
    }

    /// The largest fixed principal submatrix that a greedy search finds, or else a constraint gᵀYg = β.
    pub fn find(sdp: &Qmp) -> Option<Self> {
        principal_submatrix(sdp).or_else(|| fixed_direction(sdp))
    }
}

/// The entries of Y that a constraint of their own fixes. The first such constraint counts.
struct Fixed {
    diagonal: Vec<Option<f64>>,
    /// Only those between two rows that are fixed on the diagonal, since no other is of use.
    above: HashMap<(usize, usize), f64>,
    /// Both kinds, in the order of their constraints.
    places: Vec<(usize, usize)>,
}

impl Fixed {
    fn new(sdp: &Qmp) -> Self {
        let mut fixed = Self { diagonal: vec![None; sdp.n], above: HashMap::new(), places: Vec::new() };
        let alone = sdp.constraints().filter_map(|function| match (function.matrix, function.rank_one) {
            (&[entry], []) if !function.inequality => Some((entry.at(), -function.constant / entry.value)),
            _ => None,
        });
        for ((row, col), value) in alone.clone().filter(|(at, _)| at.0 == at.1) {
            if fixed.diagonal[row].is_none() {
                fixed.diagonal[row] = Some(2.0 * value);
                fixed.places.push((row, col));
            }
        }
        for (at, value) in alone.filter(|(at, _)| at.0 != at.1) {
            if fixed.diagonal[at.0].and(fixed.diagonal[at.1]).is_some() && !fixed.above.contains_key(&at) {
                fixed.above.insert(at, value);
                fixed.places.push(at);
            }
        }
        fixed
    }

    fn get(&self, a: usize, b: usize) -> Option<f64> {
        if a == b { self.diagonal[a] } else { self.above.get(&(a.min(b), a.max(b))).copied() }
    }
}

fn principal_submatrix(sdp: &Qmp) -> Option<KnownBlock> {
    let fixed = Fixed::new(sdp);
    let mut neighbours: HashMap<usize, Vec<usize>> = HashMap::new();
    for &(row, col) in fixed.places.iter().filter(|(row, col)| row != col) {
        neighbours.entry(row).or_default().push(col);
        neighbours.entry(col).or_default().push(row);
    }
    // Among blocks of one order, the best coupled makes A(γ) best conditioned.
    let mut coupling = vec![0_u32; sdp.n];
    for own in sdp.objective().matrix.chunk_by(|a, b| a.row == b.row) {
        let others = &own[usize::from(own[0].row == own[0].col)..];
        coupling[own[0].row as usize] += others.len() as u32;
        others.iter().for_each(|entry| coupling[entry.col as usize] += 1);
    }
    let is_seed = |&&(row, col): &&(usize, usize)| row == col && fixed.diagonal[row] > Some(0.0);
    let mut seeds: Vec<usize> = fixed.places.iter().filter(is_seed).map(|at| at.0).collect();
    let of = |row: usize| neighbours.get(&row).map_or(&[][..], Vec::as_slice);
    // Failing that, the constraints' couplings decide. So it is the 1 of a sum of squares, and no entry that is squared.
    let mut in_constraints = vec![0_u32; sdp.n];
    let entries = sdp.functions.entries().iter().filter(|entry| seeds.len() > 1 && entry.row != entry.col);
    entries.flat_map(|entry| [entry.row, entry.col]).for_each(|row| in_constraints[row as usize] += 1);
    seeds.sort_by_cached_key(|&row| std::cmp::Reverse((of(row).len(), coupling[row], in_constraints[row])));

    let submatrix = |rows: &[usize]| {
        let entry = |at: usize| [rows[at / rows.len()], rows[at % rows.len()]];
        let values: Option<Vec<f64>> = (0..rows.len().pow(2)).map(entry).map(|[a, b]| fixed.get(a, b)).collect();
        let z = DMatrix::from_vec(rows.len(), rows.len(), values?);
        let pivots = z.clone().cholesky()?.l().diagonal();
        (0..rows.len()).all(|a| pivots[a].powi(2) > 1e-8 * z[(a, a)]).then_some(z)
    };
    let grow = |&seed: &usize| {
        let mut rows = vec![seed];
        for &next in of(seed) {
            if rows.len() < MAX_ORDER.min(sdp.n - 1) && submatrix(&[&rows[..], &[next]].concat()).is_some() {
                rows.push(next);
            }
        }
        rows.sort_unstable();
        rows
    };
    let rows = seeds.iter().take(SEEDS).map(grow).min_by_key(|rows| std::cmp::Reverse(rows.len()))?;
    Some(KnownBlock { basis: rows.iter().map(|&row| vec![(row as u32, 1.0)]).collect(), z: submatrix(&rows)? })
}

fn fixed_direction(sdp: &Qmp) -> Option<KnownBlock> {
    let candidates = sdp.constraints().filter(|function| !function.inequality).filter_map(|function| {
        let term = match function.rank_one {
            [] => as_rank_one(function.matrix, 2)?,
            [term] if function.matrix.is_empty() => term.clone(),
            _ => return None,
        };
        let beta = -2.0 * function.constant / term.weight;
        let alignment = beta / term.vector.iter().map(|g| g.1 * g.1).sum::<f64>();
        (beta > 0.0).then_some((alignment, term.vector, beta))
    });
    let (_, vector, beta) = candidates.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(KnownBlock { basis: vec![vector], z: DMatrix::from_element(1, 1, beta) })
}
