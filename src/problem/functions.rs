//! The functions of a problem, as rows of a few flat arrays.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Entry, Function, FunctionRef, LinearRef, RankOne};

/// The heavy functions are often neighbours, so threads share the list in at least this many parts.
const TASKS: usize = 128;

/// A list for each function, one after another.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
struct Lists<T> {
    /// Where each list ends. The empty lists after the last item need no place here.
    ends: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { ends: Vec::new(), items: Vec::new() }
    }
}

impl<T> Lists<T> {
    #[inline(always)]
    fn get(&self, index: usize) -> &[T] {
        let start = || if index == 0 { 0 } else { self.ends[index - 1] as usize };
        self.ends.get(index).map_or(&[], |&end| &self.items[start()..end as usize])
    }

    /// Sets the list at an index beyond all the earlier ones.
    fn push(&mut self, index: usize, items: impl IntoIterator<Item = T>) {
        self.push_with(index, |all| all.extend(items));
    }

    /// The same, where `append` adds the list to all the items.
    fn push_with(&mut self, index: usize, append: impl FnOnce(&mut Vec<T>)) {
        let start = self.items.len();
        append(&mut self.items);
        if self.items.len() > start {
            self.ends.resize(index, start as u32);
            self.ends.push(self.items.len() as u32);
        }
    }

    /// The other's lists begin at `index`.
    fn append(&mut self, index: usize, other: Self) {
        if !other.items.is_empty() {
            let start = self.items.len() as u32;
            self.ends.resize(index, start);
            self.ends.extend(other.ends.iter().map(|end| start + end));
            self.items.extend(other.items);
        }
    }

    fn shrink_to_fit(&mut self) {
        self.ends.shrink_to_fit();
        self.items.shrink_to_fit();
    }
}

/// The objective, then the constraints. One of a single entry takes 29 bytes.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Functions {
    matrices: Lists<Entry>,
    rank_one: Lists<RankOne>,
    sparse_linear: Lists<Entry>,
    /// With the numbers of their functions, in order.
    dense_linear: Vec<(usize, Arc<Vec<f64>>)>,
    pub constants: Vec<f64>,
    pub inequalities: Vec<bool>,
}

impl Functions {
    /// With room for this many functions, and entries in all their matrices.
    pub fn with_capacity(count: usize, entries: usize) -> Self {
        let matrices = Lists { ends: Vec::with_capacity(count), items: crate::run::with_capacity(entries) };
        let (constants, inequalities) = (Vec::with_capacity(count), Vec::with_capacity(count));
        Self { matrices, constants, inequalities, ..Self::default() }
    }

    pub fn count(&self) -> usize {
        self.constants.len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> FunctionRef<'_> {
        let linear = match self.dense_linear.binary_search_by_key(&index, |dense| dense.0) {
            Ok(at) => LinearRef::Dense(&self.dense_linear[at].1),
            Err(_) => LinearRef::Sparse(self.sparse_linear.get(index)),
        };
        let (matrix, rank_one) = (self.matrices.get(index), self.rank_one.get(index));
        FunctionRef { matrix, rank_one, linear, constant: self.constants[index], inequality: self.inequalities[index] }
    }

    pub fn range(&self, range: Range<usize>) -> impl ExactSizeIterator<Item = FunctionRef<'_>> + Clone {
        range.map(|index| self.get(index))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = FunctionRef<'_>> + Clone {
        self.range(0..self.count())
    }

    pub fn par_iter(&self) -> impl IndexedParallelIterator<Item = FunctionRef<'_>> {
        (0..self.count()).into_par_iter().with_max_len(self.count() / TASKS + 1).map(|index| self.get(index))
    }

    /// The entries of all the matrices, in order.
    pub fn entries(&self) -> &[Entry] {
        &self.matrices.items
    }

    /// Every rank-one term, with the number of its function.
    pub fn terms(&self) -> impl Iterator<Item = (usize, &RankOne)> {
        (0..self.rank_one.ends.len()).flat_map(|index| self.rank_one.get(index).iter().map(move |term| (index, term)))
    }

    /// Some function has a B.
    pub fn has_linear(&self) -> bool {
        !(self.sparse_linear.items.is_empty() && self.dense_linear.is_empty())
    }

    pub fn push(&mut self, function: FunctionRef<'_>) {
        let index = self.count();
        self.matrices.push(index, function.matrix.iter().copied());
        self.rank_one.push(index, function.rank_one.iter().cloned());
        match function.linear {
            LinearRef::Sparse(entries) => self.sparse_linear.push(index, entries.iter().copied()),
            LinearRef::Dense(values) => self.dense_linear.push((index, Arc::clone(values))),
        }
        self.constants.push(function.constant);
        self.inequalities.push(function.inequality);
    }

    /// An equality with no B, whose entries `append` adds to those of all the matrices.
    pub fn push_in_place(&mut self, constant: f64, append: impl FnOnce(&mut Vec<Entry>)) {
        self.matrices.push_with(self.count(), append);
        self.constants.push(constant);
        self.inequalities.push(false);
    }

    /// As [`push`](Self::push), with no copy of the rank-one terms.
    fn push_owned(&mut self, mut function: Function) {
        self.rank_one.push(self.count(), std::mem::take(&mut function.rank_one));
        // The first matrix is often most of the data.
        if self.matrices.items.capacity() == 0 {
            self.matrices.push_with(self.count(), |all| *all = std::mem::take(&mut function.matrix));
        }
        self.push(function.view());
    }

    fn append(&mut self, other: Self) {
        let index = self.count();
        self.matrices.append(index, other.matrices);
        self.rank_one.append(index, other.rank_one);
        self.sparse_linear.append(index, other.sparse_linear);
        self.dense_linear.extend(other.dense_linear.into_iter().map(|(at, values)| (index + at, values)));
        self.constants.extend(other.constants);
        self.inequalities.extend(other.inequalities);
    }

    fn shrunk(mut self) -> Self {
        self.matrices.shrink_to_fit();
        self.sparse_linear.shrink_to_fit();
        self.constants.shrink_to_fit();
        self
    }
}

impl<'a> FromIterator<FunctionRef<'a>> for Functions {
    fn from_iter<I: IntoIterator<Item = FunctionRef<'a>>>(functions: I) -> Self {
        let mut all = Self::default();
        functions.into_iter().for_each(|function| all.push(function));
        all.shrunk()
    }
}

impl FromIterator<Function> for Functions {
    fn from_iter<I: IntoIterator<Item = Function>>(functions: I) -> Self {
        let mut all = Self::default();
        functions.into_iter().for_each(|function| all.push_owned(function));
        all.shrunk()
    }
}

impl From<Vec<Function>> for Functions {
    fn from(functions: Vec<Function>) -> Self {
        let mut all =
            Self::with_capacity(functions.len(), functions.iter().map(|function| function.matrix.len()).sum());
        functions.into_iter().for_each(|function| all.push_owned(function));
        all
    }
}

impl FromParallelIterator<Function> for Functions {
    fn from_par_iter<I: IntoParallelIterator<Item = Function>>(functions: I) -> Self {
        // A part of this many entries is not copied for the sake of more.
        const FULL: usize = 1 << 16;
        let add = |mut parts: Vec<Self>, function: Function| {
            let open = parts.pop_if(|last| last.entries().len().max(function.matrix.len()) < FULL);
            let mut part = open.unwrap_or_default();
            part.push_owned(function);
            parts.push(part);
            parts
        };
        let parts: Vec<Self> = functions.into_par_iter().fold(Vec::new, add).flatten_iter().collect();
        let total = |size: fn(&Self) -> usize| parts.iter().map(size).sum();
        let mut all = Self::with_capacity(total(Self::count), total(|part| part.entries().len()));
        parts.into_iter().for_each(|part| all.append(part));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;
    use crate::problem::Linear;

    #[test]
    fn every_way_in_gives_the_functions_back() {
        let random = &mut Random::new(1);
        let mut draw = |index: usize| {
            let mut entries = || (0..random.below(3)).map(|row| Entry::new(row, index, 1.5)).collect::<Vec<_>>();
            let (matrix, sparse, terms) = (entries(), entries(), entries());
            let rank_one = terms.iter().map(|e| RankOne { weight: e.value, vector: vec![(e.col, 1.0)] }).collect();
            let dense = Linear::Dense(Arc::new(vec![index as f64]));
            let linear = if index % 7 == 3 { dense } else { Linear::Sparse(sparse) };
            Function { matrix, rank_one, linear, constant: index as f64, inequality: index % 2 == 1 }
        };
        let mut given: Vec<Function> = (0..200).map(&mut draw).collect();
        given.resize(210, Function::default());
        let flat = Functions::from(given.clone());
        assert_eq!(flat.iter().map(FunctionRef::owned).collect::<Vec<_>>(), given);
        assert_eq!(flat.terms().count(), given.iter().map(|function| function.rank_one.len()).sum::<usize>());
        assert_eq!(flat, flat.iter().collect());
        assert_eq!(flat, given.into_par_iter().with_max_len(3).collect());
    }
}
