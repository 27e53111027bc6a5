//! Decides that progress has stalled.

/// Counts the work since a quantity last fell by a factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stall {
    factor: f64,
    record: f64,
    since: usize,
}

impl Stall {
    pub const HALVING: Self = Self::new(0.5);

    pub const fn new(factor: f64) -> Self {
        Self { factor, record: f64::INFINITY, since: 0 }
    }

    /// Takes the value after some more work, and returns the count.
    pub fn update(&mut self, value: f64, work: usize) -> usize {
        (self.record, self.since) =
            if value < self.factor * self.record { (value, 0) } else { (self.record, self.since + work) };
        self.since
    }
}
