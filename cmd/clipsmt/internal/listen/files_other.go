//go:build !unix

package listen

// SpareFiles returns how many connections the system lets this process have open.
func SpareFiles() int { return plentyOfFiles }
