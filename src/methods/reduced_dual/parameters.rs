//! The parameters of BFGS on the reduced dual.

crate::run::parameters! {
    /// Beyond this many CG steps in one solve, a preconditioned method is the better bet.
    max_cg_steps: usize = 600,
    /// Each CG solve cuts its residual by this factor. Less costs outer steps, and more costs products.
    inner_reduction: f64 = 0.04,
    /// The first solve is sharper, since the first step's slope comes from it alone.
    first_reduction: f64 = 1e-3,
    /// No solve goes on beyond a residual that costs this share of the target.
    least_residual: f64 = 0.02,
    /// Steps without the error halving, after which the method has jammed.
    idle_steps: usize = 15,
    /// The most times that one step is shortened.
    backtracks: usize = 8,
    /// A step's slope is clear of what the last solve left undone at this many times the square of its residual.
    clear_slope: f64 = 10.0,
    /// A step that lowers d is shortened to the top of a parabola, but at most to this fraction. If CG's first direction
    /// did not show the fall, that comes from a small eigenvalue of A(γ), and a slightly shorter step avoids it.
    least_fraction: f64 = 0.05,
    least_near_the_boundary: f64 = 0.3,
    /// After this many steps that leave A(γ) indefinite, the optimum is taken to be near that edge.
    most_indefinite_steps: usize = 5,
    /// An update keeps at least this share of the curvature along its step (Powell).
    kept_curvature: f64 = 0.2,

    // Deflation
    /// With more small eigenvalues than this, a preconditioned method is the better bet.
    most_vectors: usize = 48,
    /// A step is trusted if Lanczos finds no eigenvalue below this share of the least that V shows, in this many steps.
    trusted_share: f64 = 0.7,
    lanczos_steps: usize = 64,
    lanczos_stride: usize = 8,
    /// The run ends early at a vector whose residual is this share of its lead over those in V.
    eigenvector_accuracy: f64 = 0.1,
    /// CG is spared the eigenvalues below this share of the mean.
    deflated_share: f64 = 0.02,
    /// Newton's method on the model ends at a gain of this share of the total, or after this many steps.
    model_accuracy: f64 = 1e-4,
    most_model_steps: usize = 500,
    /// Where M has more than k rows, the model can be greatest at a singular M, from which no step leads on. The barrier
    /// log det M keeps a step inside, at a cost of about this share of its gain.
    barrier_share: f64 = 0.03,
}
