// Package testenv gives tests real servers and programs.
package testenv

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Need returns the path of a program. Without it the test is skipped or, when
// CLIPSMT_TEST_NO_SKIP is set as in CI, fails.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Skip(t, "this test needs "+program+" on PATH")
	}
	return path
}

// Skip skips a test for want of something that CI installs, and so fails it there.
func Skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CLIPSMT_TEST_NO_SKIP") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Runs returns how many runs a random test makes: few, unless CLIPSMT_EVIDENCE is "long".
func Runs(short, long int) int {
	if os.Getenv("CLIPSMT_EVIDENCE") == "long" {
		return long
	}
	return short
}

// Eventually waits for a condition, and fails the test if it never holds. The
// deadline only keeps a broken test from hanging.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// OK fails the test if err is not nil.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
