// Package plugin is the host's side of the plugin process: it starts and
// supervises the process, and delivers enrolments and events to it in batches.
//
// A write stays with the host until Redis has it, and counts exactly once
// whatever crashes. A [Client] joins three internal packages to that end: child
// runs the process, queue keeps the writes in order, and spool keeps them on disk.
//
// A host and its plugin may be of different releases. Each refuses a spec with a
// key that it does not know, which [Client.Err] then names.
//
// Deprecated: Only clipsmt's own packages need this. Apps use package provider, which does all this for them.
package plugin
