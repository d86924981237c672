// Package faults is the fault suite, and has only tests. Several hosts, each with
// a real plugin process, keep evaluating and tracking while something breaks;
// afterwards Redis must equal the suite's own ledger.
//
// Hosts track events for each other's units. Network faults come from toxiproxy.
// Plugin and network faults spare at least one host, whose events then overtake
// the others' enrolments. A failover follows a kill of the primary. During the
// restore, hosts hold spooled writes and one host is replaced.
//
// CLIPSMT_FAULTS=long selects the long form, which prints the figures behind docs/faults.md.
package faults
