//! The parameters of the paper's algorithms.

crate::run::parameters! {
    // CertSDP
    /// Accelegrad's error falls like 1/√steps, so many more than this would gain little.
    max_dual_steps: usize = 1 << 17,
    /// From this step on, at each doubling, a miss is followed from ball to ball. Accelegrad creeps along a direction in
    /// which the dual is nearly flat, while each ball moves by its radius. The paper's distance family ends far sooner.
    follow_from: usize = 1024,

    // Accelegrad
    /// The first radius over ‖A₀‖_F/‖Aᵢ‖_F, which is the length of a γ that cancels A₀ with orthogonal Aᵢ.
    first_radius: f64 = 1.7,
    /// The first penalty, over the trace that the data and the start suggest.
    first_penalty: f64 = 2.0,
    /// s² over the guess of ‖X*‖². Phase retrieval is slower with a larger corner, and the distance family with a smaller.
    corner_share: f64 = 0.25,
    /// The guesses are reviewed after this many steps from a restart, and whenever that number has doubled.
    first_review: usize = 32,
    /// A guess is too small if what it stands for is shown to exceed this share of it.
    ample_share: f64 = 0.25,
    /// A penalty below the trace that was shown becomes this multiple of it. On the paper's families that gives about
    /// twice tr(Y*): a penalty far above that slows the method, and so does one barely above tr(Y*).
    penalty_over_shown: f64 = 10.0,
    /// The radius grows by this factor.
    radius_growth: f64 = 3.0,
    /// Without an optimum the evidence never ends. Neither guess grows beyond this, whose square f32 still holds.
    greatest_guess: f64 = 1e15,
    /// With exact supergradients the gap falls at least like 1/√steps. From this step on, a slower fall sharpens them.
    settled_steps: usize = 256,
    /// The host waits for the device after this many products, so that a stop request takes effect soon.
    products_per_read: f64 = 12.0,

    // Its supergradients
    /// The Lanczos steps for each eigenvector of M, at first. With 8 some phase retrievals take three times the products.
    lanczos_depth: usize = 12,
    /// The same for A(γ), whose eigenvalue need not be sharp.
    centring_depth: usize = 6,
    /// The centring term asks for λ_min(A(γ)) of at least this fraction of ‖A₀‖, with this share of the penalty. The
    /// paper's share is a third of that, at which the hardest seeds take half as many steps again.
    centring_level: f64 = 0.1,
    centring_weight: f64 = 0.15,
    /// The weight of the noise that is added to the last eigenvector, for the next run's start. A short run does not
    /// remove much more, and an accelerated method adds up the errors of its supergradients.
    disturbance: f64 = 0.1,

    // The ball
    /// Beyond this condition number CautiousAGD would take too many steps to be of use.
    max_condition: f64 = 1e6,
    /// Once a point is proved, further digits can only show it to be unique, and may take this many steps to halve.
    steps_once_proved: usize = 8,
    /// The finisher gives up after this many balls in a row that leave this share of the error.
    most_misses: usize = 3,
    gain_of_a_ball: f64 = 0.9,
    /// λ_min is known well enough at a residual of this share of it, or after this many Lanczos steps.
    eigenvalue_accuracy: f64 = 0.02,
    most_lanczos_steps: usize = 3000,
    /// Linear constraints have ρ = 0, and any radius would do. It is at most this multiple of 1 + ‖γ‖.
    widest_ball: f64 = 1e4,

    // CautiousAGD
    /// The most steps between two looks at the errors. They have 32 products, beside which a wait is nothing.
    longest_round: usize = 8,
    /// It gives up after more than this many windows of steps that leave this share of the error.
    idle_windows: usize = 5,
    gain_of_a_window: f64 = 0.9,

    // The prox-map
    /// The fewest and the most inner iterations between two restarts.
    first_run: usize = 8,
    longest_run: usize = 1 << 12,
    /// A shorter run than this may fail to halve the gap for want of momentum.
    settling_run: usize = 64,
    /// A Gram matrix errs by about twice the relative change of X, and a prox-map is solved only to a tenth.
    stale_move: f64 = 0.02,
    /// ‖H‖ is this multiple of what a few Lanczos steps find. Since J may change faster than X, they are also repeated
    /// at this interval.
    curvature_margin: f64 = 1.25,
    curvature_steps: usize = 8,
    curvature_every: usize = 8,
}
