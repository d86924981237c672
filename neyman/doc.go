// Package neyman is the statistics of an adaptive two-arm experiment, as pure
// functions of sums. It does no I/O and keeps no global state.
//
// Units enrol in stages. All units of a [Stage] share one allocation, the
// probability of treatment, which was chosen before any of them was assigned.
// That is all the estimators need to stay unbiased while the allocation moves.
//
//   - [Design.Next] gives the next stage's allocation from the totals so far.
//     [Paper] is Algorithm 1 of the ClipSMT paper; [Centered] is the default.
//   - [Series] turns stages into [Scores], and those into an [Estimate].
//   - [Anytime] gives intervals and p-values that hold however often one looks.
//
// docs/method.md has the formulas.
package neyman
