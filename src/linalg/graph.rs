//! Connectivity.

use crate::backend::Csr;

/// The connected component of each of `count` nodes, numbered from 0 in order of first appearance.
pub fn components(count: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    // A parent never exceeds its child, so one forward pass turns roots into numbers.
    let mut parent: Vec<usize> = (0..count).collect();
    for (a, b) in links {
        let [a, b] = [a, b].map(|mut node| {
            while parent[node] != node {
                parent[node] = parent[parent[node]];
                node = parent[node];
            }
            node
        });
        parent[a.max(b)] = a.min(b);
    }
    let mut found = 0;
    for node in 0..count {
        if parent[node] == node {
            parent[node] = found;
            found += 1;
        } else {
            parent[node] = parent[parent[node]];
        }
    }
    parent
}

/// The rows of a symmetric pattern, each component in breadth-first order from its first row.
pub fn breadth_first(pattern: &Csr) -> Vec<u32> {
    let (mut order, mut seen) = (Vec::with_capacity(pattern.height()), vec![false; pattern.height()]);
    for at in 0..pattern.height() {
        let mut next = order.len();
        order.extend((!std::mem::replace(&mut seen[at], true)).then_some(at as u32));
        while let Some(&row) = order.get(next).filter(|_| order.len() < seen.len()) {
            let neighbours = pattern.columns[pattern.row(row as usize)].iter();
            order.extend(neighbours.filter(|&&other| !std::mem::replace(&mut seen[other as usize], true)));
            next += 1;
        }
    }
    order
}
