//! The cliques of a sparse pattern after elimination, as a tree: the fronts of its factor, or a chordal decomposition.
//!
//! The pattern is given by *elements*, which are sets of rows that all meet each other.

use super::cholesky::{is_worth_ordering, minimum_degree};
use crate::backend::Csr;

#[derive(Default)]
pub struct Clique {
    /// Its own rows, which no ancestor has, and then the separator, which its parent has too. They are in order of
    /// their homes, and then of their numbers.
    pub rows: Vec<u32>,
    pub own: usize,
    pub children: Vec<usize>,
}

impl Clique {
    pub fn separator(&self) -> &[u32] {
        &self.rows[self.own..]
    }
}

/// What the cost of a clique depends on.
#[derive(Clone, Copy)]
pub struct CliqueSize {
    pub own: f64,
    pub separator: f64,
    /// The entries in the triangles of its children's separators.
    pub below: f64,
}

/// The entries in a triangle of this order.
pub fn triangle(order: f64) -> f64 {
    order * (order + 1.0) / 2.0
}

pub struct CliqueTree {
    /// Each comes right after its descendants.
    pub cliques: Vec<Clique>,
    /// For each row, the clique that owns it.
    homes: Vec<u32>,
}

/// A clique while the tree grows.
#[derive(Default)]
struct Node {
    own: Vec<u32>,
    separator: Vec<u32>,
    children: Vec<usize>,
    below: f64,
}

impl Node {
    fn size(&self) -> CliqueSize {
        CliqueSize { own: self.own.len() as f64, separator: self.separator.len() as f64, below: self.below }
    }

    /// Takes a child's place as well as its own.
    fn absorb(&mut self, child: Self) {
        fn join<T>(own: &mut Vec<T>, mut other: Vec<T>) {
            if other.len() > own.len() {
                std::mem::swap(own, &mut other);
            }
            own.append(&mut other);
        }
        self.below += child.below - triangle(child.separator.len() as f64);
        join(&mut self.own, child.own);
        join(&mut self.children, child.children);
    }
}

/// Who meets whom among the first `count` rows, by sorted rows.
fn adjacency(elements: &Csr, of_row: &Csr, count: usize) -> Csr {
    let (mut seen, mut starts, mut columns) = (vec![usize::MAX; count], vec![0], Vec::new());
    for row in 0..count {
        let others = of_row.columns_of(row).iter().flat_map(|&element| elements.columns_of(element as usize));
        let mut is_new = |other: usize| other < count && std::mem::replace(&mut seen[other], row) != row;
        columns.extend(others.filter(|&&other| is_new(other as usize)));
        columns[starts[row] as usize..].sort_unstable();
        starts.push(columns.len() as u32);
    }
    Csr { width: count, starts, columns }
}

/// The maximal cliques that elimination in this order fills, each after its children.
fn eliminate(elements: &Csr, of_row: &Csr, order: &[u32]) -> Vec<Node> {
    let (n, mut nodes) = (order.len(), Vec::<Node>::new());
    let (mut steps, mut seen, mut waiting) = (vec![0; n], vec![u32::MAX; n], vec![Vec::<usize>::new(); n]);
    order.iter().enumerate().for_each(|(step, &row)| steps[row as usize] = step);
    let mut is_used = vec![false; elements.height()];
    for &row in order {
        let children = std::mem::take(&mut waiting[row as usize]);
        let unused =
            of_row.columns_of(row as usize).iter().filter(|&&at| !std::mem::replace(&mut is_used[at as usize], true));
        let met = unused.flat_map(|&element| elements.columns_of(element as usize));
        let all = met.chain(children.iter().flat_map(|&child| &nodes[child].separator)).copied();
        let is_new = |&other: &u32| other != row && std::mem::replace(&mut seen[other as usize], row) != row;
        let separator: Vec<u32> = all.filter(is_new).collect();
        let below = children.iter().map(|&child| triangle(nodes[child].separator.len() as f64)).sum();
        let mut node = Node { own: vec![row], separator, children, below };
        if let Some(at) = node.children.iter().position(|&child| nodes[child].separator.len() > node.separator.len()) {
            let child = node.children.swap_remove(at);
            node.absorb(std::mem::take(&mut nodes[child]));
        }
        if let Some(&first) = node.separator.iter().min_by_key(|&&other| steps[other as usize]) {
            waiting[first as usize].push(nodes.len());
        }
        nodes.push(node);
    }
    nodes
}

/// Merges each clique into its parent if the two then cost less.
fn merge(nodes: &mut [Node], cost: impl Fn(CliqueSize) -> f64) {
    for parent in 0..nodes.len() {
        let mut children = std::mem::take(&mut nodes[parent].children);
        children.sort_by_key(|&child| std::cmp::Reverse(nodes[child].separator.len()));
        for child in children {
            let (upper, lower) = (nodes[parent].size(), nodes[child].size());
            let below = upper.below + lower.below - triangle(lower.separator);
            if cost(CliqueSize { own: upper.own + lower.own, below, ..upper }) < cost(upper) + cost(lower) {
                let child = std::mem::take(&mut nodes[child]);
                nodes[parent].absorb(child);
            } else {
                nodes[parent].children.push(child);
            }
        }
    }
}

impl CliqueTree {
    /// The rows from `ordered` on are each eliminated after all the earlier ones that they meet. `None` if the factor would
    /// have more than `most_entries`.
    pub fn new(elements: &Csr, ordered: usize, most_entries: f64, cost: impl Fn(CliqueSize) -> f64) -> Option<Self> {
        let of_row = elements.transposed();
        let pattern = Some(adjacency(elements, &of_row, ordered)).filter(is_worth_ordering)?;
        let ordering = minimum_degree(&pattern.starts, &pattern.columns).filter(|own| own.entries <= most_entries)?;
        drop(pattern);
        let step = |row: u32| ordering.inverse.get(row as usize).copied();
        let last_met = |row: u32| {
            let met = of_row.columns_of(row as usize).iter().flat_map(|&element| elements.columns_of(element as usize));
            met.filter_map(|&other| step(other)).max()
        };
        let mut order: Vec<u32> = (0..elements.width as u32).collect();
        order.sort_by_cached_key(|&row| (step(row).or_else(|| last_met(row)), row));
        let mut nodes = eliminate(elements, &of_row, &order);
        merge(&mut nodes, cost);
        Some(Self::in_postorder(nodes, elements.width))
    }

    fn in_postorder(mut nodes: Vec<Node>, n: usize) -> Self {
        let is_root = |&node: &usize| !nodes[node].own.is_empty() && nodes[node].separator.is_empty();
        let (mut stack, mut order) = (Vec::from_iter((0..nodes.len()).filter(is_root)), Vec::new());
        while let Some(node) = stack.pop() {
            order.push(node);
            stack.extend(&nodes[node].children);
        }
        order.reverse();
        let (mut numbers, mut homes) = (vec![0; nodes.len()], vec![0; n]);
        for (number, &node) in order.iter().enumerate() {
            numbers[node] = number;
            nodes[node].own.iter().for_each(|&row| homes[row as usize] = number as u32);
        }
        let clique = |&node: &usize| {
            let Node { own, separator, children, .. } = std::mem::take(&mut nodes[node]);
            let mut rows = [&own[..], &separator].concat();
            rows.sort_unstable_by_key(|&row| (homes[row as usize], row));
            Clique { rows, own: own.len(), children: children.iter().map(|&child| numbers[child]).collect() }
        };
        Self { cliques: order.iter().map(clique).collect(), homes }
    }

    /// The first clique that owns one of these rows. If they all meet each other, it has them all.
    pub fn home(&self, rows: impl IntoIterator<Item = u32>) -> Option<usize> {
        rows.into_iter().map(|row| self.homes[row as usize] as usize).min()
    }

    /// A row's place in a clique, if that has it.
    pub fn position(&self, clique: usize, row: u32) -> Option<usize> {
        let key = |&row: &u32| (self.homes[row as usize], row);
        self.cliques[clique].rows.binary_search_by_key(&key(&row), key).ok()
    }

    pub fn sizes(&self) -> impl Iterator<Item = CliqueSize> {
        let separator = |clique: &Clique| clique.separator().len() as f64;
        self.cliques.iter().map(move |clique| {
            let below = clique.children.iter().map(|&child| triangle(separator(&self.cliques[child]))).sum();
            CliqueSize { own: clique.own as f64, separator: separator(clique), below }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    #[test]
    fn each_element_lies_in_its_home_and_each_separator_in_the_parent() {
        let (n, random) = (300, &mut Random::new(1));
        let near = |at: usize| [at, (at + 1 + random.below(9)) % n, n + at % 7].map(|row| row as u32);
        let elements = Csr::from_rows(n + 7, (0..n).filter(|at| at % 50 > 10).map(near));
        let cubic = |size: CliqueSize| 3000.0 + (size.own + size.separator).powi(3);
        let trees = [CliqueTree::new(&elements, n, 1e9, |_| 0.0), CliqueTree::new(&elements, n, 1e9, cubic)];
        let [maximal, merged] = trees.map(Option::unwrap);
        assert!(
            merged.cliques.len() < maximal.cliques.len() / 2 && CliqueTree::new(&elements, n, 9.0, cubic).is_none()
        );
        for tree in [maximal, merged] {
            assert_eq!(tree.cliques.iter().map(|clique| clique.own).sum::<usize>(), n + 7);
            for rows in (0..elements.height()).map(|element| elements.columns_of(element)) {
                let home = tree.home(rows.iter().copied()).unwrap();
                assert!(rows.iter().all(|&row| tree.position(home, row).is_some()));
                assert!(tree.home([rows[2]]) >= tree.home([rows[0]]).max(tree.home([rows[1]])));
            }
            for (parent, clique) in tree.cliques.iter().enumerate() {
                let mut separators = clique.children.iter().flat_map(|&child| tree.cliques[child].separator());
                assert!(separators.all(|&row| tree.position(parent, row).is_some()));
                assert!(clique.children.iter().max().is_none_or(|&last| last + 1 == parent));
            }
        }
    }
}
