package display

import "testing"

func TestCellGuardsEveryFormulaAndNothingElse(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "＝1+1": "'＝1+1", "＋1": "'＋1", "－1": "'－1", "＠a": "'＠a", "﹦1": "'﹦1",
		" =1": "' =1", "\u3000＝1": "'\u3000＝1", "\u200b=1": "'\u200b=1", "\t=1": `\t=1`, "a\r=1": `a\r=1`,
		"a;=1+1;@b": "a;'=1+1;'@b", "": "", "a=b": "a=b", "a; b-c": "a; b-c", "日本語": "日本語",
	} {
		if got := Cell(text); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
