//! The parameters that the methods share.

crate::run::parameters! {
    // The stopping rule
    /// Tries for smaller residuals at an optimum that looks unique, before it is taken as it is.
    tries_for_uniqueness: usize = 2,
    /// An error this small leaves too little to gain by such a try.
    near_rounding: f64 = 1e-12,
    /// Such a try counts as a refusal by this factor.
    excess_for_uniqueness: f64 = 1e2,
    /// After a refusal a method aims at this share of the error that would just pass, but at no less than the second
    /// share of its own error, since the excess is only a first-order estimate.
    aim: (f64, f64) = (0.3, 1e-4),
    /// Where A(γ) is shown neither to be definite nor not to be, it aims at this share of its error.
    aim_if_undecided: f64 = 0.03,

    // Effort
    /// A pass over the data costs this many multiplications whatever its size, and comes with this many over a block.
    pass_overhead: f64 = 2000.0,
    vector_passes: f64 = 4.0,

    // The incumbent
    /// Errors above this say nothing, and then the later point is the better start.
    telling_error: f64 = 0.3,

    // Bounds on the way
    /// The multiplications after which a solve is long enough to prove bounds on its way: about a second.
    long_solve: f64 = 1e9,
    /// The products with a single column between two such bounds: ten times what one takes. The solve's work must also
    /// have grown by the second number.
    work_between_bounds: (f64, f64) = (15_000.0, 1.5),
    /// The fall in the error between two bounds: for a cutoff that may be met, and for a watcher. A bound's gap follows
    /// the error, and a failed try costs about a round.
    gain_between_bounds: (f64, f64) = (0.3, 0.1),

    // Re-centring
    /// The fall in the error after which f32 needs a new anchor. The first anchor, whose scales are
    /// rough, is replaced after as much in f64 too.
    gain_of_an_anchor: f64 = 1e-4,
    /// From this error on, X changes too little to matter to the scales.
    settled_error: f64 = 1e-2,
    /// A new anchor is also taken after this many steps, as a last good point if the device is lost.
    oldest_anchor: usize = 100,

    // The rank
    /// Columns that a random start has beyond the fewest. They let it slip past most false minima.
    spare_columns: usize = 2,
    /// A column of a given start with less weight than this is the rounding of the others.
    negligible_column: f64 = 1e-28,
    /// This relative weight of the identity decides the turns that B₀ leaves open.
    identity_weight: f64 = 1e-8,
    /// Work on a matrix of width × width costs less than a product up to this width, whatever the height.
    narrow_width: usize = 64,
}
