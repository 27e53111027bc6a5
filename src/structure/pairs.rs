//! Finds the free variables that are written as the difference of two nonnegative ones, declared or not.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::Qmp;
use crate::problem::RankOne;

/// Two rows of X, which the functions see only through w₀‖x₀‖² + w₁‖x₁‖², with w₀ > 0 > w₁.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub rows: [usize; 2],
    pub weights: [f64; 2],
}

impl Pair {
    /// The variable is ‖x₀‖² − ‖x₁‖².
    pub fn is_a_plain_difference(&self) -> bool {
        self.weights[0] == -self.weights[1]
    }
}

/// The pairs of uncoupled rows whose coefficients, over all the functions, are negative multiples of each other.
/// They are matched by a hash, so whoever needs that to be exact checks it.
pub fn opposite_pairs(qmp: &Qmp) -> Vec<Pair> {
    let mut is_alone = vec![true; qmp.n];
    let couplings = qmp.functions.entries().iter().filter(|entry| entry.row != entry.col);
    let terms = qmp.terms().filter(|(_, term)| term.vector.len() > 1).flat_map(|(_, term)| &term.vector);
    couplings.flat_map(|e| [e.row, e.col]).chain(terms.map(|g| g.0)).for_each(|row| is_alone[row as usize] = false);
    if !is_alone.contains(&true) {
        return Vec::new();
    }
    // For each row, its first coefficient, and a hash of them all over that one.
    let mut columns = vec![(0.0, 0_u64); qmp.n];
    for (index, function) in qmp.functions.iter().enumerate() {
        function.linear.entries(qmp.k).for_each(|entry| is_alone[entry.row as usize] = false);
        let terms = function.rank_one.iter().filter(|term| term.vector.len() == 1).flat_map(RankOne::entries);
        for entry in function.matrix.iter().copied().chain(terms).filter(|entry| is_alone[entry.row as usize]) {
            let ((first, hash), mut hasher) = (&mut columns[entry.row as usize], DefaultHasher::new());
            *first = if *first == 0.0 { entry.value } else { *first };
            (*hash, index, (entry.value / *first).to_bits()).hash(&mut hasher);
            *hash = hasher.finish();
        }
    }
    let (mut unmatched, mut pairs) = (HashMap::<_, Vec<usize>>::new(), Vec::new());
    for (row, &(first, hash)) in columns.iter().enumerate().filter(|(row, column)| is_alone[*row] && column.0 != 0.0) {
        match unmatched.get_mut(&(hash, first < 0.0)).and_then(Vec::pop) {
            Some(other) => {
                let rows = if first > 0.0 { [row, other] } else { [other, row] };
                pairs.push(Pair { rows, weights: rows.map(|row| columns[row].0) });
            }
            None => unmatched.entry((hash, first > 0.0)).or_default().push(row),
        }
    }
    pairs
}
