// This app has not adopted clipsmt yet. The README's main replaces this file.
package main

func main() {}
