//! A multifrontal L S Lᵀ of a quasidefinite sum of elements, where S has the signs of the pivots.
//!
//! Each clique has a dense front, which gathers its elements and what its children left. Small subtrees share the threads,
//! and a front above them has them all. The order of every sum is fixed.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::super::Cost;
use super::super::dense::{Watch, eliminate, run_tasks, solve_lower, solve_upper};
use super::Real;
use crate::backend::Csr;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::CliqueTree;
use crate::run::{Monitor, Step};

/// A task has at most this share of the work, so that the threads end together, and at most this many multiplications.
const TASK_SHARE: f64 = 1.0 / 32.0;
const TASK_WORK: f64 = 1e9;

/// What all the factors of one pattern share.
pub struct Assembly {
    pub tree: CliqueTree,
    /// The rows from this one on have negative pivots.
    positive: usize,
    /// For each clique, its elements, and the places of its separator in its parent.
    elements: Csr,
    in_parent: Vec<Vec<u32>>,
    /// For each element, the places of its rows in its clique.
    places: Csr,
    /// Runs of whole subtrees, with their multiplications, and the cliques above them.
    tasks: Vec<(usize, Range<usize>)>,
    top: Vec<usize>,
}

/// Adds an element to the lower triangle of a front, given the places of its rows and the front's order.
pub type AddElement<'a, T> = &'a (dyn Fn(usize, &[u32], &mut [T], usize) + Sync);

impl Assembly {
    pub fn new(tree: CliqueTree, elements: &Csr, positive: usize) -> Self {
        let places_in = |clique: usize, rows: &[u32]| {
            Vec::from_iter(rows.iter().filter_map(|&row| tree.position(clique, row)).map(|place| place as u32))
        };
        let homes = Vec::from_iter((0..elements.height()).map(|at| tree.home(elements.columns_of(at).iter().copied())));
        let places = homes.iter().enumerate().map(|(at, home)| places_in(home.unwrap_or(0), elements.columns_of(at)));
        let places = Csr::from_rows(elements.width, places);
        let elements = Csr::from_rows(tree.cliques.len(), homes.iter().map(|home| home.map(|home| home as u32)));

        let (mut in_parent, mut subtrees) = (vec![Vec::new(); tree.cliques.len()], Vec::<(f64, usize)>::new());
        let own = Vec::from_iter(tree.sizes().map(|size| Cost::of_front(size).of_a_step()));
        let most = (TASK_SHARE * own.iter().sum::<f64>()).min(TASK_WORK);
        let (mut tasks, mut top) = (Vec::<(usize, Range<usize>)>::new(), Vec::new());
        for (at, clique) in tree.cliques.iter().enumerate() {
            let (mut cost, mut first) = (own[at], at);
            for &child in &clique.children {
                in_parent[child] = places_in(at, tree.cliques[child].separator());
                (cost, first) = (cost + subtrees[child].0, first.min(subtrees[child].1));
            }
            subtrees.push((cost, first));
            if cost > most {
                top.push(at);
                continue;
            }
            // The subtree takes in the tasks that it meets, and the one before if that is small.
            let mut task = (own[at] as usize, at..at + 1);
            let joins = |last: &(usize, Range<usize>), task: &(usize, Range<usize>)| {
                last.1.end > first || (last.1.end == task.1.start && ((last.0 + task.0) as f64) < most)
            };
            while let Some(last) = tasks.pop_if(|last| joins(last, &task)) {
                task = (last.0 + task.0, last.1.start..at + 1);
            }
            tasks.push(task);
        }
        Self { tree, positive, elements: elements.transposed(), in_parent, places, tasks, top }
    }

    /// How many of a clique's own rows have positive pivots. They come first.
    fn positive_rows(&self, clique: usize) -> usize {
        let clique = &self.tree.cliques[clique];
        clique.rows[..clique.own].partition_point(|&row| (row as usize) < self.positive)
    }

    /// Assembles and factors the last of some consecutive fronts, among which are its children.
    fn factor_front<T: Real>(
        &self,
        (at, fronts): (usize, &mut [Vec<T>]),
        (diagonal, add): (&[T], AddElement<T>),
        watch: Watch,
    ) -> Step<bool> {
        let (clique, first) = (&self.tree.cliques[at], at + 1 - fronts.len());
        let (n, mut front) = (clique.rows.len(), vec![T::ZERO; clique.rows.len().pow(2)]);
        (0..clique.own).for_each(|col| front[col * (n + 1)] = diagonal[clique.rows[col] as usize]);
        for &element in self.elements.columns_of(at) {
            add(element as usize, self.places.columns_of(element as usize), &mut front, n);
        }
        for &child in &clique.children {
            let (places, own, below) =
                (&self.in_parent[child], self.tree.cliques[child].own, &mut fronts[child - first]);
            for (col, column) in below.chunks_exact(own + places.len()).skip(own).enumerate() {
                let out = &mut front[places[col] as usize * n..];
                places.iter().zip(&column[own..]).skip(col).for_each(|(&row, &value)| out[row as usize] += value);
            }
            *below = below[..own * (own + places.len())].to_vec();
        }
        let positive = self.positive_rows(at);
        let is_factored = eliminate(&mut front, n, 0..positive, 1.0, watch)?
            && eliminate(&mut front, n, positive..clique.own, -1.0, watch)?;
        fronts[at - first] = front;
        Ok(is_factored)
    }
}

pub struct Fronts<T> {
    assembly: Arc<Assembly>,
    /// The columns of L that each clique owns. Until its parent has taken it, the rest of the front follows them.
    fronts: Vec<Vec<T>>,
}

impl<T: Real> Fronts<T> {
    pub fn new(assembly: &Arc<Assembly>) -> Self {
        Self { assembly: Arc::clone(assembly), fronts: vec![Vec::new(); assembly.tree.cliques.len()] }
    }

    /// Factors the elements plus a diagonal. False if a pivot has the wrong sign.
    pub fn factor(&mut self, diagonal: &[T], add: AddElement<T>, monitor: &Monitor) -> Step<bool> {
        let (assembly, has_failed) = (&*self.assembly, AtomicBool::new(false));
        let (mut rest, mut done) = (&mut self.fronts[..], 0);
        let tasks = assembly.tasks.iter().filter_map(|(cost, cliques)| {
            let own = &mut rest.split_off_mut(..cliques.end - done)?[cliques.start - done..];
            done = cliques.end;
            Some((T::COST * cost, (cliques.clone(), own)))
        });
        run_tasks(Some(monitor), tasks, |(cliques, fronts)| {
            for (count, at) in (1..).zip(cliques).take_while(|_| !has_failed.load(Ordering::Relaxed)) {
                if !matches!(assembly.factor_front((at, &mut fronts[..count]), (diagonal, add), None), Ok(true)) {
                    has_failed.store(true, Ordering::Relaxed);
                }
            }
        })?;
        let mut is_factored = !has_failed.into_inner();
        for &at in &assembly.top {
            monitor.check()?;
            is_factored =
                is_factored && assembly.factor_front((at, &mut self.fronts[..=at]), (diagonal, add), Some(monitor))?;
        }
        Ok(is_factored)
    }

    /// Replaces a vector by the inverse times it.
    pub fn solve(&self, x: &mut [T]) {
        let (cliques, mut local) = (self.assembly.tree.cliques.iter().zip(&self.fronts), Vec::new());
        vectorised!({
            for (clique, front) in cliques.clone() {
                local.extend(clique.rows.iter().map(|&row| x[row as usize]));
                solve_lower(front, &mut local, 0);
                clique.rows.iter().zip(local.drain(..)).for_each(|(&row, value)| x[row as usize] = value);
            }
            x[self.assembly.positive..].iter_mut().for_each(|value| *value = -*value);
            for (clique, front) in cliques.rev() {
                local.extend(clique.rows.iter().map(|&row| x[row as usize]));
                solve_upper(front, &mut local);
                clique.rows[..clique.own].iter().zip(local.drain(..)).for_each(|(&row, value)| x[row as usize] = value);
            }
        });
    }
}
