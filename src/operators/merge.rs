//! Puts the entries of all the Aᵢ, in both triangles, on one pattern with sorted rows.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use crate::backend::Csr;
use crate::backend::cpu::machine::{prefetch, scanning_threads};
use crate::linalg::Sparse;
use crate::problem::{Entry, FunctionRef, Functions};
use crate::run::zeroed;

/// The fewest entries that are worth a thread.
const LEAST_SHARE: usize = 50_000;

/// The mirror images whose places are asked of the cache together.
const BATCH: usize = 32;

/// The symmetric matrix of this upper triangle.
pub fn both_triangles(n: usize, upper: &[Entry]) -> Sparse {
    let (pattern, assembly) = merge(n, &Functions::from_iter([FunctionRef { matrix: upper, ..FunctionRef::ZERO }]));
    Sparse { csr: Arc::new(pattern), values: assembly.values }
}

/// One thread's rows, with the column, the function and the value of each of their entries.
struct Share<'a> {
    rows: Range<usize>,
    /// Where each row's next entry goes, and at last where each row ends.
    next: Vec<u32>,
    columns: &'a mut [u32],
    owners: &'a mut [u32],
    values: &'a mut [f64],
}

impl Share<'_> {
    #[inline(always)]
    fn put(&mut self, row: u32, column: u32, owner: u32, value: f64) {
        let slot = &mut self.next[row as usize - self.rows.start];
        let at = std::mem::replace(slot, *slot + 1) as usize;
        (self.columns[at], self.owners[at], self.values[at]) = (column, owner, value);
    }

    /// A row gets its mirror images first, so that those of a single matrix come in order.
    fn add(&mut self, owner: u32, matrix: &[Entry]) {
        let rows = self.rows.clone();
        let matrix = &matrix[..matrix.partition_point(|entry| (entry.row as usize) < rows.end)];
        let (mut picked, mut count) = ([0; BATCH], 0);
        for (at, entry) in matrix.iter().enumerate() {
            picked[count] = at;
            count +=
                usize::from(((entry.col as usize).wrapping_sub(rows.start) < rows.len()) & (entry.row != entry.col));
            if count == BATCH || at + 1 == matrix.len() {
                let batch = picked[..std::mem::take(&mut count)].iter().map(|&at| matrix[at]);
                for at in batch.clone().map(|entry| self.next[entry.col as usize - rows.start] as usize) {
                    prefetch(self.columns, at, 1);
                    prefetch(self.owners, at, 1);
                    prefetch(self.values, at, 1);
                }
                batch.for_each(|entry| self.put(entry.col, entry.row, owner, entry.value));
            }
        }
        let own = &matrix[matrix.partition_point(|entry| (entry.row as usize) < rows.start)..];
        for (at, entry) in own.iter().enumerate() {
            if let Some(later) = own.get(at + BATCH).filter(|later| later.row > entry.row + 1) {
                let at = self.next[later.row as usize - rows.start] as usize;
                prefetch(self.columns, at, 1);
                prefetch(self.owners, at, 1);
                prefetch(self.values, at, 1);
            }
            self.put(entry.row, entry.col, owner, entry.value);
        }
    }

    /// By column, and within one by function, which is the order in which they came.
    fn sort_rows(&mut self) {
        let (mut keys, mut entries, mut start) = (Vec::new(), Vec::new(), 0);
        for row in 0..self.next.len() {
            let span = std::mem::replace(&mut start, self.next[row] as usize)..self.next[row] as usize;
            if self.columns[span.clone()].is_sorted() {
                continue;
            }
            keys.clear();
            keys.extend((0..).zip(&self.columns[span.clone()]).map(|(at, &column)| u64::from(column) << 32 | at));
            keys.sort_unstable();
            entries.clear();
            entries.extend(span.clone().map(|at| (self.owners[at], self.values[at])));
            for (at, &key) in span.zip(&keys) {
                (self.columns[at], (self.owners[at], self.values[at])) =
                    ((key >> 32) as u32, entries[key as u32 as usize]);
            }
        }
    }
}

/// Where each row's entries begin, and then their number.
fn row_bounds(n: usize, entries: &[Entry]) -> Vec<u32> {
    let count = |row_of: fn(&Entry) -> (u32, bool)| {
        let mut counts = vec![0_u32; n + 1];
        entries.iter().map(row_of).for_each(|(row, is_counted)| counts[row as usize + 1] += u32::from(is_counted));
        counts
    };
    let (own, mirrored) = (|| count(|entry| (entry.row, true)), || count(|entry| (entry.col, entry.row != entry.col)));
    let (mut bounds, more) = if entries.len() > LEAST_SHARE { rayon::join(own, mirrored) } else { (own(), mirrored()) };
    (0..n).for_each(|row| bounds[row + 1] += bounds[row] + more[row + 1]);
    bounds
}

/// The merged pattern, and the map from weights to its values.
pub fn merge(n: usize, functions: &Functions) -> (Csr, Sparse) {
    let bounds = row_bounds(n, functions.entries());
    let total = bounds[n] as usize;
    let (mut columns, mut owners, mut values) = (zeroed::<u32>(total), zeroed::<u32>(total), zeroed::<f64>(total));

    let parts = scanning_threads().min(1 + total / LEAST_SHARE);
    let cut = |part: usize| {
        if part == parts { n } else { bounds.partition_point(|&at| (at as usize) < total * part / parts) }
    };
    let mut rest = (&mut columns[..], &mut owners[..], &mut values[..]);
    let shares = (0..parts).map(|part| cut(part)..cut(part + 1)).filter_map(|rows| {
        let len = ..(bounds[rows.end] - bounds[rows.start]) as usize;
        Some(Share {
            next: bounds[rows.clone()].iter().map(|at| at - bounds[rows.start]).collect(),
            rows,
            columns: rest.0.split_off_mut(len)?,
            owners: rest.1.split_off_mut(len)?,
            values: rest.2.split_off_mut(len)?,
        })
    });
    shares.collect::<Vec<_>>().into_par_iter().for_each(|mut share| {
        (0..).zip(functions.iter()).for_each(|(owner, function)| share.add(owner, function.matrix));
        share.sort_rows();
    });

    // Entries of one position are now neighbours: each run is a row of the assembly map.
    let (mut starts, mut runs, mut kept) = (vec![0; n + 1], zeroed::<u32>(total + 1), 0);
    for row in 0..n {
        let mut last = u32::MAX;
        for at in bounds[row]..bounds[row + 1] {
            let column = columns[at as usize];
            if std::mem::replace(&mut last, column) != column {
                (columns[kept], runs[kept]) = (column, at);
                kept += 1;
            }
        }
        starts[row + 1] = kept as u32;
    }
    runs[kept] = total as u32;
    runs.truncate(kept + 1);
    columns.truncate(kept);
    let assembly = Csr { width: functions.count(), starts: runs, columns: owners };
    (Csr { width: n, starts, columns }, Sparse::new(assembly, values))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;
    use crate::problem::{Function, merged};

    #[test]
    fn any_number_of_threads_gives_every_entry_once_and_in_order() {
        let (n, random) = (3000, &mut Random::new(2));
        let function = |count| {
            let entries = (0..count).map(|_| Entry::new(random.below(n), random.below(n), random.normal()).upper());
            Function { matrix: merged(entries.collect()), ..Function::default() }
        };
        let functions: Functions = [60_000, 0, 1, 33, 30_000].map(function).into_iter().collect();
        let mut expected = Vec::new();
        for (owner, function) in (0..).zip(functions.iter()) {
            expected.extend(function.both_triangles().map(|(row, col, value)| ((row, col as u32, owner), value)));
        }
        expected.sort_by_key(|entry| entry.0);
        for (pattern, assembly) in crate::testing::on_threads(|| merge(n, &functions)) {
            let mut found = Vec::new();
            for (row, at) in (0..n).flat_map(|row| pattern.row(row).map(move |at| (row, at))) {
                let part = |part| ((row, pattern.columns[at], assembly.csr.columns[part]), assembly.values[part]);
                found.extend(assembly.csr.row(at).map(part));
            }
            assert!(found == expected && pattern.columns.len() < found.len());
        }
    }
}
