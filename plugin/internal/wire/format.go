package wire

// Format is the latest stored format whose runs this release's hosts and plugins can serve.
const Format = 2
