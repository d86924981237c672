package provider

import (
	"strconv"
	"testing"
)

func TestFold(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"checkout_error", "Checkout Error"}: true, {"checkout.error", "checkoutError"}: true, {"ios_17", " iOS17 "}: true, {"Zürich", "ZÜRICH"}: true,
		{"1.10", "11.0"}: false, {"-1", "1"}: false, {"A-", "A"}: false, {"c++", "c"}: false,
	} {
		if got := fold(pair[0]) == fold(pair[1]); got != want {
			t.Errorf("%q are alike: %v", pair, got)
		}
	}
}

func TestNamesThatFallOutOfUseMakeRoom(t *testing.T) {
	var c nameCounts
	for i := range 20 * len(c) {
		c.add(strconv.Itoa(i))
	}
	if n := len(c.take()); n != len(c) {
		t.Errorf("kept %d names", n)
	}
	c.take()
	c.add("new")
	c.add("new")
	if uses := c.take(); len(uses) != 1 || uses["new"] != 2 {
		t.Errorf("got %v", uses)
	}
}
