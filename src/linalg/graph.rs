//! Connectivity.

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
