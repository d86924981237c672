// Package neyman is the statistics of an adaptive two-arm experiment, as pure
// functions of sums. It does no I/O and keeps no global state.
//
// Units enrol in stages. All units of a [Stage] share one allocation, the
// probability of treatment, which was chosen before any of them was assigned.
// That is all the estimators need to stay unbiased while the allocation moves.
//
//   - [Design.Plan] gives the next stage's allocation. [Paper] is Algorithm 1 of
//     the ClipSMT paper; [Centered] is the default.
//   - [Scorer] turns stages into [Scores], and those into an [Estimate].
//     With a [Joint] it takes several covariates, or a ratio.
//   - [Anytime] gives intervals and p-values that hold however often one looks,
//     from the variance of [Scores.Widened].
//   - [Horizon] does the same up to a planned size, from fewer units, and says
//     when going on is hopeless.
//   - [Percentiles] compares a percentile of events' values, from histograms.
//   - [Guardrail] tests for harm.
//
// [Design.Next] is the textbook form of the first, for outcomes that are known at once.
//
// docs/method.md has the formulas.
package neyman
