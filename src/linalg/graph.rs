//! Connectivity.

use crate::backend::Csr;

/// The connected component of each of `count` nodes, numbered from 0 in order of first appearance.
pub fn components(count: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    // A parent never exceeds its child, so one forward pass turns roots into numbers.
    let mut parent: Vec<usize> = (0..count).collect();
    let mut remaining = count;
    for (a, b) in links {
        let [a, b] = [a, b].map(|mut node| {
            while parent[node] != node {
                parent[node] = parent[parent[node]];
                node = parent[node];
            }
            node
        });
        parent[a.max(b)] = a.min(b);
        remaining -= usize::from(a != b);
        if remaining == 1 {
            break;
        }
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

/// Searches each component of a symmetric pattern breadth first from its first row, within the rows that `takes`.
/// `visit` gets the rows at each distance in turn.
pub fn by_levels(pattern: &Csr, takes: impl Fn(usize) -> bool, mut visit: impl FnMut(&[u32])) {
    let mut is_unseen: Vec<bool> = (0..pattern.height()).map(takes).collect();
    let (mut left, mut level, mut next) =
        (is_unseen.iter().filter(|&&is_unseen| is_unseen).count(), Vec::new(), Vec::new());
    for first in 0..pattern.height() {
        level.extend(std::mem::take(&mut is_unseen[first]).then_some(first as u32));
        while !level.is_empty() {
            visit(&level);
            left -= level.len();
            for row in level.drain(..) {
                // In a dense graph every row is reached long before all have been scanned.
                if next.len() < left {
                    let neighbours = pattern.columns[pattern.row(row as usize)].iter();
                    next.extend(neighbours.filter(|&&other| std::mem::take(&mut is_unseen[other as usize])));
                }
            }
            std::mem::swap(&mut level, &mut next);
        }
    }
}

/// The rows in the order of that search.
pub fn breadth_first(pattern: &Csr) -> Vec<u32> {
    let mut order = Vec::with_capacity(pattern.height());
    by_levels(pattern, |_| true, |level| order.extend(level));
    order
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Sparse;

    #[test]
    fn a_search_takes_each_component_by_distance() {
        // The path 2–0–3–5, the edge 1–4, and a lone row.
        let rows: [&[u32]; 7] = [&[2, 3], &[4], &[0], &[0, 5], &[1], &[3], &[]];
        let pattern = Sparse::from_rows(7, rows.map(|row| row.iter().map(|&other| (other, 1.0)))).csr;
        assert_eq!(breadth_first(&pattern), [0, 2, 3, 5, 1, 4, 6]);
        let mut levels = Vec::new();
        by_levels(&pattern, |row| row != 0, |level| levels.push(level.to_vec()));
        assert_eq!(levels, [[1], [4], [2], [3], [5], [6]]);
        assert_eq!(components(7, [(0, 2), (3, 0), (5, 3), (1, 4)]), [0, 1, 0, 0, 1, 0, 2]);
    }
}
