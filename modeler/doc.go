// Package modeler finds the few states that a whole cluster moves between, builds
// their Markov chain, and grades them by what clients felt.
//
// Add reports and feedback to a History, and Fit a Model to it. The model can then
// Assign the windows of any history to its states, from metrics alone. The package
// does no I/O, reads no clock, and gives the same model for the same input and seed,
// on any number of cores. A later release may find other states in the same input,
// and may reword names, reasons and warnings; it reads every model saved before.
//
// # Departures from the papers
//
// The method builds on GloBeM and GAS, which docs/model.md cites, and differs thus:
//
//   - GloBeM finds states from metrics alone. Here feedback may weight the columns,
//     as the loudest metrics are rarely those that clients feel.
//   - GAS takes the count from Hartigan's rule. Here that is only an upper bound: his
//     index grows with the history, and k-means splits even noise.
//   - Regularity is tested on raw counts, and with the period. A smoothed matrix always
//     passes, and one strongly connected component can still cycle.
//   - In GAS an irregular period redefines the states. Here it only halves the drift
//     that calls for a refit, or one quiet day would erase a rare bad state.
//   - The product of periods gives only long-term shares. It spans many steps, and its
//     last factor rules it unless states are sticky.
//   - Over-relaxation adapts its ω and can fall back on elimination, as a fixed ω can
//     diverge on sticky cycles.
//   - The Kolmogorov–Smirnov test needs a margin too, and discounts neighbouring
//     windows, as any difference is significant in a long, slow series.
//   - GloBeM withholds blocks from nodes above the bad state's mean read load. Bad
//     states have other causes, and one threshold flaps, so Ballast's policies have
//     several levers and a lower threshold to leave.
package modeler
