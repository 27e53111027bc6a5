//! The parameters of the search for a bound. A poor choice can cost a proof, and cannot make one false.

crate::run::parameters! {
    // Moves of the multipliers
    /// The share of the allowed gap that a move along a confining direction is meant to cost. Lanczos shows only
    /// a part of what the move gains, so it may cost nearly twice that.
    shift_share: f64 = 0.25,
    /// The same where the cost is known exactly, and nothing else needs the allowed gap: on a manifold, beyond rank k.
    wide_shift_share: f64 = 0.7,
    /// A quick search gives up where the least eigenvalue is below this share of the move.
    least_margin: f64 = 0.2,
    /// The most refinements of X̃.
    most_refinements: usize = 5,
    /// A search for the shortest move that gives a bound starts at this fraction of ‖A‖ or above, where a
    /// test is quick, and ends once it has the length within this factor.
    quick_shift: f64 = 1e-2,
    search_ratio: f64 = 1.3,
    /// A rough bound is polished if it is within this share of the value, or if there are no more rows than this.
    worth_polishing: f64 = 1e-4,
    always_polished: usize = 50,

    // Estimates of the spectrum
    /// Lanczos steps before a factorisation is considered, and the order below which it comes first.
    steps_before_a_factor: usize = 300,
    /// A positive bound is good enough at this fraction of the least Ritz value.
    sharpness: f64 = 0.6,
    /// The most Lanczos steps for a proof, and for a glance.
    most_lanczos_steps: usize = 200_000,
    glance_steps: usize = 150,
    /// A factorisation that takes this many multiplications of a product, some hundredths of a second, is cheap beside
    /// any solve. So is one that takes as long as `steps_before_a_factor` products.
    always_cheap: f64 = 5e7,
    /// Up to this order a decomposition costs less than a block's share of a Lanczos run.
    small_order: usize = 32,

    // The test of definiteness
    /// The most multiplications of a factorisation with twice the digits: about a second.
    max_twofold_flops: f64 = 1e8,
    /// Lanczos steps for a bound that need not be sharp.
    rough_steps: usize = 1500,
    /// Lanczos steps before the factorisation of a nearly singular matrix, which refute most that are not definite.
    refuting_steps: usize = 18,
    /// Lanczos steps before a factorisation that is not always cheap: on a device, which the host would leave idle, and from
    /// the following number of rows, where the analysis alone takes as long and 240 bytes for each.
    steps_before_a_dear_factor: usize = 3000,
    /// From this many rows a block outgrows the cache, and a long run repays a copy of the matrix in a better order.
    worth_ordering: usize = 1 << 18,
    /// A bound that need not be sharp is good enough at this fraction of the least Ritz value.
    rough_sharpness: f64 = 0.2,
    /// A second factorisation confirms this share of the λ_min that Lanczos finds from the first.
    confirmed_share: f64 = 0.9,
    /// The most steps of CG or Lanczos with a factor.
    steps_with_factor: usize = 60,
    /// Without a factor, CG may cost about as much as the Lanczos run did, and this many steps more.
    least_cg_steps: usize = 10,
    /// What is taken off the diagonal, over the rounding that the last try had.
    rounding_growth: f64 = 4.0,
    bordered_tries: usize = 3,

    // The polish
    /// The largest part that is decomposed, and the most entries in the equations.
    polish_order: usize = 400,
    polish_entries: usize = 10_000_000,
    /// Where the dual has no interior, Newton's method gains only a factor of 4 in a round.
    polish_rounds: usize = 24,
    /// Where the dual has an interior, the eigenvalues can be raised to this, and no zero tolerance is needed. It is well
    /// above what eigenvectors in f64 leave of them, and far below any tolerance.
    raised_eigenvalue: f64 = 1e-22,
    /// Rounds without the error halving, after which it gives up.
    idle_polish_rounds: usize = 3,
    /// With more entries than this a round takes some tenths of a second, and none may be idle.
    dear_polish: usize = 500_000,
    /// An eigenvalue counts as near zero up to this multiple of the most negative one, both relative to
    /// their terms. One below −`clearly_negative` has only faint multipliers for terms, and sets no scale.
    near_zero: f64 = 4.0,
    clearly_negative: f64 = 1e-2,
    /// A coefficient below this fraction of its function's largest is the eigenvectors' rounding.
    eigenvector_noise: f64 = 1e-15,
    /// A multiplier that one step shrinks by this factor is on its way to zero.
    vanishing_multiplier: f64 = 1e-6,

    // Steps onto the constraints
    /// Where a gradient vanishes with its function, a step gains only a factor of 4.
    restoring_steps: usize = 30,
    /// The most entries in the Jacobian.
    jacobian_entries: usize = 4_000_000,
    /// It gives up after more than this many steps that leave this share of the error.
    idle_restoring_steps: usize = 3,
    gain_of_restoring: f64 = 0.7,
}
