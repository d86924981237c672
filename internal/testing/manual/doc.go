// Package manual tests the manual: that its links lead somewhere, that its recipes
// work, and that a new user can follow the README and the tutorial.
//
// Following them installs and builds everything afresh, which takes minutes, so it
// needs CLIPSMT_TEST_MANUAL=1.
package manual
