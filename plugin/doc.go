// Package plugin is the host's side of the plugin process: it starts and
// supervises the process, and delivers enrolments and events to it in batches.
// Apps use it through package provider.
//
// A write stays with the host until Redis has it, and counts exactly once
// whatever crashes. A [Client] joins three internal packages to that end: child
// runs the process, queue holds the writes, and spool keeps them on disk.
package plugin
