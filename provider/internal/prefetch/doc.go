// Package prefetch has the processor's hint that some memory will be read soon, which Go does not offer.
package prefetch
