//! The parameters of the interior-point method.

use super::refine::Damping;

crate::run::parameters! {
    // The form
    /// A Schur matrix up to this order is dense. So is one whose sparse factor would not be this many times cheaper, or would
    /// take more bytes than the 32-bit offsets of its analysis allow.
    always_dense: usize = 200,
    sparse_margin: f64 = 2.0,
    most_sparse_bytes: f64 = 1.6e10,
    /// The cliques' factors fit only as well as they agree, so their path is first followed to this share of the tolerance.
    decomposed_depth: f64 = 0.1,
    /// The overlaps of cliques cost digits. So blocks are decomposed only if a run would take more multiplications than this,
    /// a tenth of a second, and this many times more than with the cliques.
    worth_decomposing: f64 = 2e9,
    decomposed_margin: f64 = 4.0,
    /// Up to this estimate from the cliques, the analysis that corrects it takes some hundredths of a second.
    always_analysed: f64 = 5e9,
    /// With more columns than this, the constraints on the corner alone cost too much for the rest to matter.
    largest_corner: usize = 128,
    /// Each entry of a clique is up to a constraint, and no Schur matrix with more fits in memory.
    most_clique_entries: f64 = 1e7,
    /// A row is dependent if elimination leaves this share of it: the rounding of data that were printed with ten decimals,
    /// and on the faces that of f64.
    dependence: [f64; 2] = [1e-8, 1e-13],
    /// That elimination may take the first number of multiplications, and this share of the run's up to a limit. Each of its
    /// own takes about thirty times as long.
    elimination: (f64, f64) = (1e6, 2e-3),
    most_eliminated: f64 = 1e11,
    /// On a face, the least eigenvalue of the slack is taken to be this share of the tolerance.
    face_margin: f64 = 1e-3,

    // The central path
    /// No run that converges takes this many steps.
    most_steps: usize = 200,
    /// A measure has gained when it falls below this fraction of its value at its last gain.
    gain_of_a_step: f64 = 0.7,
    /// The steps without a gain that end a run: far from an answer, and once the error is below `close_error`.
    idle_steps: (usize, usize) = (15, 5),
    close_error: f64 = 1e-5,
    /// A ray that errs by this many units in the last place ends the run. A problem whose solution is merely huge must not pass for one that has none.
    sure_ray: f64 = 4.5,
    /// A run that stalls far from a solution offers a ray that is this good.
    likely_ray: f64 = 1e-7,
    /// An iterate whose γ is not strictly feasible ranks as if its error were this much larger: it proves no bound.
    unproved_weight: f64 = 100.0,
    /// The Newton equations are solved to this fraction of the errors that the step is to reduce.
    forcing: f64 = 0.01,
    /// No step aims at a gap below this fraction of the tolerance. It removes the residuals instead.
    overshoot: f64 = 0.2,
    /// The primal residual need not fall below the first fraction of the gap, while it adds less than the second to
    /// the gap. Where no feasible Y is definite, a smaller one would only drive γ towards infinity.
    spare_residual: [f64; 2] = [1e-3, 0.3],
    /// The start exceeds what the data suggest for Y and Z by this factor. The steps enlarge one that is too small,
    /// whereas one that is too large leaves huge multipliers wherever those are not unique.
    start_margin: f64 = 2.0,
    /// A move that proves to leave the cone is shortened by this factor, at most so many times.
    backtrack: (f64, usize) = (0.8, 12),
    /// Where Y or Z tends to zero as a whole, its size is taken to be this fraction of the data's.
    least_size: f64 = 1e-3,

    // A step
    /// A step goes this fraction of the way to the boundary: the first after a short predictor, the second after a full one.
    step_fraction: (f64, f64) = (0.9, 0.99),
    /// After a full predictor, σ is this power of the fraction of ⟨Y, Z⟩ that it left. After a short one the power is 1.
    centring_power: f64 = 3.0,
    /// τ moves if the ordinary predictor asks it to fall by more than this.
    least_shrinking: f64 = 0.1,
    /// The longest dual step that is tried for the sake of feasibility.
    longest_dual_step: f64 = 1.5,
    /// The diagonal of the Schur matrix grows by at least this many units in the last place, so that no pivot is rounding alone.
    least_damping: f64 = 2.0,
    /// A matrix that needs more than this has no digits left.
    most_damping: f64 = 1e-4,
    /// The damping grows by this factor after each failure.
    damping_growth: f64 = 8.0,
    /// The most conjugate-gradient steps for one direction, and the most in a row that bring no gain.
    most_cg_steps: usize = 20,
    idle_cg_steps: usize = 3,

    // The distance to the boundary
    /// Up to this order a trial factorisation is cheaper than Lanczos steps, and most blocks pass it.
    trial_order: usize = 48,
    /// The relative error that is accepted in a distance. It is below the part of the way that a step leaves.
    boundary_accuracy: f64 = 5e-3,
    /// The factorisation after each step catches a distance that these Lanczos steps leave too long.
    most_lanczos_steps: usize = 48,
    /// The Ritz value is looked at after every so many steps.
    lanczos_stride: usize = 4,
    /// A Ritz value that is this many residuals above what matters needs no more digits.
    clear_of_the_limit: f64 = 4.0,

    // The refinement of the factor
    /// The path is first followed to the tolerance, but no further than this: Newton's steps on the factor are cheaper.
    first_tolerance: f64 = 1e-8,
    /// A problem that looks k-exact at this error is handed over at once. The ball then mostly holds optimal
    /// multipliers, and with redundant constraints the further steps would gain little.
    rough_tolerance: f64 = 1e-6,
    /// Where those fail, it is followed this much further, down to the limit of f64.
    tightening: f64 = 1e-2,
    last_tolerance: f64 = 1e-15,
    /// Steps towards the path, which line the range of Y up with the null space of Z.
    centring_steps: usize = 2,
    /// The tries, each with where to cut the factor, as a share of what complementarity says. Light damping converges
    /// fastest. Heavy damping does not diverge on a degenerate problem, and there a faint column may be needed too.
    refinement_tries: [(f64, Damping); 3] = [(1.0, Damping::LIGHT), (1.0, Damping::HEAVY), (1e-3, Damping::HEAVY)],
    /// If none of them comes near, one more aims only at that. Its multipliers stay as far inside as the path's.
    near_try: (f64, Damping) = (1e-3, Damping { primal: 0.1, ..Damping::HEAVY }),
    /// Where to cut the cliques' factors, likewise. A faint column that is left out costs their fit.
    clique_cut: f64 = 1e-3,
    /// With no certificate, the factors are filtered so many times, between these multiples of the eigenvalue of Z at the cut.
    filter_tries: usize = 5,
    filters: [f64; 2] = [1.0, 1e8],
    /// The steps that restore feasibility: how many, and their δ, as such a multiple.
    restoring_steps: usize = 8,
    restoring_filter: f64 = 1e2,
    /// The shares of its step that γ tries. The whole step makes A(γ) singular, and the move inside may not make up for that.
    restoring_shares: [f64; 3] = [1.0, 0.7, 0.3],
    /// A constraint gives way by this share of a diagonal estimate. With less, rounding would hide the least eigenvalues of Z.
    compliance: f64 = 1e-7,
    /// Their matrix may have this many entries, and its factor may take as long as the second number of the path's steps.
    restoration_entries: usize = 4_000_000,
    restoration_cost: f64 = 0.3,
    /// A try ends once so many of its points have had small residuals and no bound.
    most_refusals: usize = 2,
    /// An error below this share of the target need not fall further.
    settled_share: f64 = 1e-3,
    /// The most steps on the factor, and the most in a row that leave this share of the error.
    most_refinements: usize = 40,
    idle_refinements: usize = 4,
    gain_of_a_refinement: f64 = 0.7,
    /// The share of the tolerance that is spent on keeping the slack definite.
    interior_share: f64 = 0.5,
    /// The gap between the lasting and the vanishing columns is sought within this factor of where it should be.
    rank_window: f64 = 30.0,
    /// A column of a ray's factor below this many units in the last place of the largest, in squares, is what is left of the start.
    ray_remnant: f64 = 450.0,

    // Twice the digits
    /// A problem is small if its run in f64 takes at most this many multiplications, about a second.
    most_twofold: f64 = 2e10,
    /// Its optimum must be at least this share of the objective's terms, a thousand times the certificate's floor.
    least_optimum: f64 = 1e-10,
    /// A path whose ‖Y‖·‖Z‖ has grown by this factor since its checkpoint has no end, and gains few digits in many steps. It is
    /// followed only if a run takes no more multiplications than the second number.
    running_off: (f64, f64) = (1.5, 2e8),
}
