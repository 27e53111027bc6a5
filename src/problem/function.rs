//! One quadratic matrix function, q(X) = tr(XᵀAX)/2 + ⟨B, X⟩ + c, as it is stored.

use std::sync::Arc;

use crate::linalg::{Tall, Twofold, add_row, exact_sum, twofold, twofold_sum};

/// One entry of a sparse matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Entry {
    pub row: u32,
    pub col: u32,
    pub value: f64,
}

impl Entry {
    pub fn new(row: usize, col: usize, value: f64) -> Self {
        Self { row: row as u32, col: col as u32, value }
    }

    /// The same entry of a symmetric matrix, named in the upper triangle.
    pub fn upper(self) -> Self {
        Self { row: self.row.min(self.col), col: self.row.max(self.col), value: self.value }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, ..self }
    }

    /// Orders entries by row, then by column.
    pub fn key(&self) -> u64 {
        u64::from(self.row) << 32 | u64::from(self.col)
    }

    pub fn at(&self) -> (usize, usize) {
        (self.row as usize, self.col as usize)
    }
}

/// Sorts the entries, adds up repeats and drops zeros.
pub fn merged(mut entries: Vec<Entry>) -> Vec<Entry> {
    if !entries.is_sorted_by_key(Entry::key) {
        entries.sort_by_key(Entry::key);
    }
    entries.dedup_by(|next, kept| {
        let repeat = next.key() == kept.key();
        if repeat {
            kept.value += next.value;
        }
        repeat
    });
    entries.retain(|entry| entry.value != 0.0);
    entries
}

/// The same for a user's entries: the exact sums as rounded, and what that rounding lost.
pub fn summed(mut entries: Vec<Entry>) -> [Vec<Entry>; 2] {
    if !entries.is_sorted_by_key(Entry::key) {
        entries.sort_by_key(Entry::key);
    }
    let mut lost = Vec::new();
    for same in entries.chunk_by_mut(|a, b| a.key() == b.key()).filter(|same| same.len() > 1) {
        let sum = exact_sum(same.iter_mut().map(|entry| std::mem::take(&mut entry.value)));
        same[0].value = sum.0;
        lost.extend((sum.1 != 0.0).then_some(Entry { value: sum.1, ..same[0] }));
    }
    entries.retain(|entry| entry.value != 0.0);
    [entries, lost]
}

/// An entry with twice the digits: (row, column, value).
pub type ExactEntry = (u32, u32, Twofold);

/// Sorted, with the repeats added up.
pub fn merged_exactly(mut entries: Vec<ExactEntry>) -> Vec<ExactEntry> {
    entries.sort_by_key(|entry| u64::from(entry.0) << 32 | u64::from(entry.1));
    let same_place = entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
    same_place.map(|same| (same[0].0, same[0].1, twofold_sum(same.iter().map(|entry| entry.2)))).collect()
}

/// The same rounded to f64, and what that lost.
pub fn split_exactly(entries: Vec<ExactEntry>) -> [Vec<Entry>; 2] {
    let (mut rounded, mut lost) = (Vec::new(), Vec::new());
    for (row, col, sum) in merged_exactly(entries) {
        rounded.extend((sum.0 != 0.0).then_some(Entry { row, col, value: sum.0 }));
        lost.extend((sum.1 != 0.0).then_some(Entry { row, col, value: sum.1 }));
    }
    [rounded, lost]
}

/// The upper triangle of a matrix listed with both triangles, or the reason why it is not symmetric.
///
/// The triangles may differ by rounding, as those of a computed MᵀM do; their mean is kept. An entry that f64 cannot
/// hold comes back in parts, as repeats.
pub fn symmetric_upper(entries: Vec<Entry>) -> Result<Vec<Entry>, String> {
    const ROUNDING: f64 = 1e-12;
    let (upper, mut lower): (Vec<Entry>, Vec<Entry>) = entries.into_iter().partition(|e| e.row <= e.col);
    lower.iter_mut().for_each(|entry| *entry = entry.upper());
    let ([upper, lost_above], [lower, lost_below]) = (summed(upper), summed(lower));
    let diagonal = |upper: &[Entry], i: u32| {
        let key = Entry { row: i, col: i, value: 0.0 }.key();
        upper.binary_search_by_key(&key, Entry::key).map_or(0.0, |at| upper[at].value.abs())
    };
    let mut mean = Vec::with_capacity(upper.len());
    let (mut above, mut below) = (upper.iter().peekable(), lower.iter().peekable());
    while let Some(&&next) = [above.peek(), below.peek()].into_iter().flatten().min_by_key(|e| e.key()) {
        let a = above.next_if(|e| e.key() == next.key()).map_or(0.0, |e| e.value);
        let b = below.next_if(|e| e.key() == next.key()).map_or(0.0, |e| e.value);
        let Entry { row, col, .. } = next;
        if row == col || a == b {
            mean.push(next);
            continue;
        }
        let size = a.abs().max(b.abs()).max(diagonal(&upper, row).sqrt() * diagonal(&upper, col).sqrt());
        if (a - b).abs() > ROUNDING * size {
            return Err(format!(
                "the matrix is not symmetric: entry ({row}, {col}) is {a} and entry ({col}, {row}) is {b}; list both triangles"
            ));
        }
        mean.extend([a, b].map(|value| Entry { row, col, value: value / 2.0 }));
    }
    let share = |entry: Entry| Entry { value: entry.value / if entry.row == entry.col { 1.0 } else { 2.0 }, ..entry };
    mean.extend(lost_above.into_iter().chain(lost_below).map(share));
    Ok(mean)
}

/// The term weight · g gᵀ of A, stored as the nonzero entries of g.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct RankOne {
    pub weight: f64,
    /// (row, value), by increasing row.
    pub vector: Vec<(u32, f64)>,
}

impl RankOne {
    /// gᵀX.
    pub fn along(&self, x: &Tall) -> Vec<f64> {
        let mut sum = vec![0.0; x.width];
        self.vector.iter().for_each(|&(row, value)| add_row(&mut sum, value, x.row(row as usize)));
        sum
    }

    /// Σ |gⱼ|·sizeⱼ.
    pub fn reach(&self, sizes: &[f64]) -> f64 {
        self.vector.iter().map(|&(row, value)| value.abs() * sizes[row as usize]).sum()
    }

    /// Adds Σ |entries| of each row of g gᵀ, times the size of a weight.
    pub fn add_row_sizes(&self, weight: f64, sums: &mut [f64]) {
        let reach = weight.abs() * self.vector.iter().map(|g| g.1.abs()).sum::<f64>();
        self.vector.iter().for_each(|&(row, g)| sums[row as usize] += reach * g.abs());
    }

    /// The upper triangle of weight · g gᵀ.
    pub fn entries(&self) -> impl Iterator<Item = Entry> + '_ {
        self.vector.iter().enumerate().flat_map(move |(first, &(row, left))| {
            self.vector[first..].iter().map(move |&(col, right)| Entry { row, col, value: self.weight * left * right })
        })
    }
}

/// The n×k matrix B.
#[derive(Clone, Debug, PartialEq)]
pub enum Linear {
    Sparse(Vec<Entry>),
    /// Row-major. Shared, so that the CPU back end works on it without a copy.
    Dense(Arc<Vec<f64>>),
}

impl Default for Linear {
    fn default() -> Self {
        Self::Sparse(Vec::new())
    }
}

/// A borrowed [`Linear`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LinearRef<'a> {
    Sparse(&'a [Entry]),
    Dense(&'a Arc<Vec<f64>>),
}

impl<'a> LinearRef<'a> {
    pub const ZERO: Self = Self::Sparse(&[]);

    /// The nonzero entries of a matrix of `k` columns.
    pub fn entries(self, k: usize) -> impl Iterator<Item = Entry> + 'a {
        let (sparse, dense): (&[Entry], &[f64]) = match self {
            Self::Sparse(entries) => (entries, &[]),
            Self::Dense(values) => (&[], values),
        };
        let dense = dense.iter().enumerate().filter(|(_, value)| **value != 0.0);
        sparse.iter().copied().chain(dense.map(move |(at, &value)| Entry::new(at / k, at % k, value)))
    }

    /// For a block of k columns.
    pub fn add_to(self, block: &mut Tall) {
        self.entries(block.width).for_each(|entry| block.row_mut(entry.at().0)[entry.at().1] += entry.value);
    }

    pub fn is_zero(self) -> bool {
        matches!(self, Self::Sparse([]))
    }
}

/// q(X) = tr(XᵀAX)/2 + ⟨B, X⟩ + c, where A is `matrix` plus the `rank_one` terms.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Function {
    /// The upper triangle, row ≤ col. An entry off the diagonal stands for itself and its mirror image.
    pub matrix: Vec<Entry>,
    pub rank_one: Vec<RankOne>,
    pub linear: Linear,
    pub constant: f64,
    /// The constraint is q ≤ 0 and not q = 0.
    pub inequality: bool,
}

/// A borrowed [`Function`], which may be a row of [`Functions`](super::functions::Functions).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FunctionRef<'a> {
    pub matrix: &'a [Entry],
    pub rank_one: &'a [RankOne],
    pub linear: LinearRef<'a>,
    pub constant: f64,
    pub inequality: bool,
}

impl Function {
    /// weight · ‖X‖²/2 + constant.
    pub fn scaled_norm(n: usize, weight: f64, constant: f64) -> Self {
        Self { matrix: (0..n).map(|row| Entry::new(row, row, weight)).collect(), constant, ..Self::default() }
    }

    pub fn view(&self) -> FunctionRef<'_> {
        let Self { matrix, rank_one, constant, inequality, .. } = self;
        let linear = match &self.linear {
            Linear::Sparse(entries) => LinearRef::Sparse(entries),
            Linear::Dense(values) => LinearRef::Dense(values),
        };
        FunctionRef { matrix, rank_one, linear, constant: *constant, inequality: *inequality }
    }
}

impl<'a> FunctionRef<'a> {
    pub const ZERO: Self =
        Self { matrix: &[], rank_one: &[], linear: LinearRef::ZERO, constant: 0.0, inequality: false };

    pub fn owned(self) -> Function {
        self.with_matrix(self.matrix.to_vec())
    }

    /// A copy that has these entries in place of its own.
    pub fn with_matrix(self, matrix: Vec<Entry>) -> Function {
        let linear = match self.linear {
            LinearRef::Sparse(entries) => Linear::Sparse(entries.to_vec()),
            LinearRef::Dense(values) => Linear::Dense(Arc::clone(values)),
        };
        Function { matrix, rank_one: self.rank_one.to_vec(), linear, ..self.constant_part() }
    }

    /// The same function of [X; I], for an n×k matrix X.
    pub fn lifted(self, n: usize, k: usize) -> Function {
        let border = self.linear.entries(k).map(|entry| Entry { col: entry.col + n as u32, ..entry });
        Self { linear: LinearRef::ZERO, ..self }
            .with_matrix(merged(self.matrix.iter().copied().chain(border).collect()))
    }

    pub fn constant_part(self) -> Function {
        Function { constant: self.constant, inequality: self.inequality, ..Function::default() }
    }

    /// Of A, with those of its rank-one vectors.
    pub fn stored_entries(self) -> usize {
        self.matrix.len() + self.rank_one.iter().map(|term| term.vector.len()).sum::<usize>()
    }

    pub fn negated(self) -> Function {
        let negated = |entries: &[Entry]| entries.iter().map(|entry| entry.times(-1.0)).collect();
        let linear = match self.linear {
            LinearRef::Sparse(entries) => Linear::Sparse(negated(entries)),
            LinearRef::Dense(values) => Linear::Dense(Arc::new(values.iter().map(|value| -value).collect())),
        };
        let rank_one = self.rank_one.iter().map(|term| RankOne { weight: -term.weight, ..term.clone() }).collect();
        Function { matrix: negated(self.matrix), rank_one, linear, constant: -self.constant, ..self.constant_part() }
    }

    /// The upper triangle of A with its rank-one terms multiplied out.
    pub fn expanded_matrix(self) -> Vec<Entry> {
        merged(self.matrix.iter().copied().chain(self.rank_one.iter().flat_map(RankOne::entries)).collect())
    }

    /// The same as rounded, and what that rounding lost.
    pub fn exactly_expanded_matrix(self) -> [Vec<Entry>; 2] {
        let mut entries: Vec<ExactEntry> = self.matrix.iter().map(|e| (e.row, e.col, twofold(e.value))).collect();
        for RankOne { weight, vector } in self.rank_one {
            for (first, &(row, left)) in vector.iter().enumerate() {
                let scale = twofold(*weight) * twofold(left);
                entries.extend(vector[first..].iter().map(|&(col, right)| (row, col, scale * twofold(right))));
            }
        }
        split_exactly(entries)
    }

    /// (row, column, value) for the stored entries and their mirror images.
    pub fn both_triangles(self) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        self.matrix.iter().flat_map(|entry| {
            let (row, col) = entry.at();
            [(row, col, entry.value), (col, row, entry.value)].into_iter().take(1 + usize::from(row != col))
        })
    }

    /// The rows in which A has an entry, with repeats.
    pub fn curved_rows(self) -> impl Iterator<Item = usize> + 'a {
        let terms = self.rank_one.iter().flat_map(|term| term.vector.iter().map(|g| g.0));
        self.matrix.iter().flat_map(|entry| [entry.row, entry.col]).chain(terms).map(|row| row as usize)
    }

    /// Adds Σ |entries| of each row of A.
    pub fn add_row_sizes(self, sums: &mut [f64]) {
        for entry in self.matrix {
            let ((row, col), size) = (entry.at(), entry.value.abs());
            sums[row] += size;
            sums[col] += if row == col { 0.0 } else { size };
        }
        self.rank_one.iter().for_each(|term| term.add_row_sizes(term.weight, sums));
    }

    /// tr(XᵀAX)/2 alone.
    pub fn curvature(self) -> Self {
        Self { linear: LinearRef::ZERO, constant: 0.0, ..self }
    }

    /// tr(A).
    pub fn trace(self) -> f64 {
        let diagonal = self.matrix.iter().filter(|entry| entry.row == entry.col).map(|entry| entry.value);
        diagonal.chain(self.rank_one.iter().flat_map(|term| term.vector.iter().map(|g| term.weight * g.1 * g.1))).sum()
    }

    pub fn is_constant(self) -> bool {
        self.matrix.is_empty() && self.rank_one.is_empty() && self.linear.is_zero()
    }

    /// How far the value q is from meeting this constraint.
    pub fn violation(self, value: f64) -> f64 {
        if self.inequality && value <= 0.0 { 0.0 } else { value.abs() }
    }
}
