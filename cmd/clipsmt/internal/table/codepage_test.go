package table

import (
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

var ascii = Query{Arm: "arm", Control: "old", Treatments: []string{"new"}, Outcome: "y"}

// ポ, 億 and 會 end in the byte of |, and ソ, 表, 乗 and 功 in that of \. In GBK, 女 is valid UTF-8.
var codePages = map[string]struct {
	encoding encoding.Encoding
	words    []string
}{
	"Windows-1251": {charmap.Windows1251, []string{"Москва", "Уфа", "Да"}},
	"Windows-1253": {charmap.Windows1253, []string{"Αθήνα"}},
	"Shift JIS":    {japanese.ShiftJIS, []string{"東京", "ポイント", "ポ", "ソ", "一覧表", "ｱｲｳ", "ｱポ", "あ"}},
	"GBK":          {simplifiedchinese.GBK, []string{"北京", "女", "女女女男", "億", "一億元", "乗"}},
	"GB18030":      {simplifiedchinese.GB18030, []string{"😀億"}},
	"Big5":         {traditionalchinese.Big5, []string{"會", "成功"}},
	"Korean":       {korean.EUCKR, []string{"서울"}},
}

func TestCodePagesInUnusedColumns(t *testing.T) {
	want := &Table{Arms: []Rows{{Name: "old", Outcomes: []float64{0, 2.25}}, {Name: "new", Outcomes: []float64{1234.5, -3}}}}
	for name, c := range codePages {
		for _, word := range c.words {
			for _, layout := range []string{
				"W\nW,arm,n,y,z\nW,old,7,0,W\n\"W\",new,W,1234.5,\n,old,\"W,W\",2.25,W\nx,new,8,-3,W",
				"a,arm,n,y,z\r\nW,old,7,0,\r\nx,new,7,1234.5,\r\nx,old,7,2.25,\r\nx,new,7,-3,\r\n",
			} {
				for _, delimiter := range delimiters {
					text := strings.NewReplacer("W", word, ",", string(delimiter)).Replace(layout)
					if got, err := read(encode(c.encoding, text), ascii); err != nil || !reflect.DeepEqual(got, want) {
						t.Errorf("%s, %q: got %+v, %v", name, text, got, err)
					}
				}
			}
		}
	}
}

func TestThousandsBesideCyrillic(t *testing.T) {
	got := mustRead(t, encode(charmap.Windows1251, "город;arm;y\nМосква;old;1\u00a0234,5\nУфа;new;2\n"), ascii)
	if got.Summary().Control.Mean != 1234.5 {
		t.Errorf("got %+v", got)
	}
}

func TestCodePagesInUsedColumnsAreNeverMisreadInSilence(t *testing.T) {
	for name, c := range codePages {
		for _, word := range c.words {
			// With its title, the file is never valid UTF-8 by chance.
			file := func(text string) string {
				return "caf\xe9\n" + encode(c.encoding, strings.ReplaceAll(text, "W", word))
			}
			for text, q := range map[string]Query{
				"arm,y\nold,1\nW,2\n":             {Arm: "arm", Control: "old", Treatments: []string{word}, Outcome: "y"},
				"arm,W\nold,1\nnew,2\n":           {Arm: "arm", Control: "old", Treatments: []string{"new"}, Outcome: word},
				"arm,y\nold,1\nnew,2W\n":          ascii,
				"arm,y,x\nold,1,1\nnew,2,W\n":     {Arm: "arm", Control: "old", Treatments: []string{"new"}, Outcome: "y", Covariates: []string{"x"}},
				"arm,y,s\nold,1,ios\nnew,2,WWW\n": {Arm: "arm", Control: "old", Treatments: []string{"new"}, Outcome: "y", Segment: "s"},
				"arm,y,s\nold,1,ios\nnew,2,W\n":   {Arm: "arm", Control: "old", Treatments: []string{"new"}, Outcome: "y", Segment: "s"},
			} {
				got, err := read(file(text), q)
				if err == nil && got.GuessedSegment == "" || err != nil && !strings.Contains(err.Error(), "save it as UTF-8") {
					t.Errorf("%s, %s in %q: got %+v, %v", name, word, text, got, err)
				}
			}
		}
	}
}

func TestRefusalsOfCodePages(t *testing.T) {
	segmented := ascii
	segmented.Segment = "s"
	for text, want := range map[string]string{
		encode(charmap.Windows1251, "arm,y,s\nold,1,ios\nnew,2,Москва\n"):            `t.csv:3: column "s" has "�", which cannot be read`,
		encode(charmap.Windows1251, "arm,y,s\nold,1,ios\nnew,2,Уфа\n"):               `t.csv:3: column "s" has "Óôà", which cannot be read`,
		encode(simplifiedchinese.GBK, "arm,y,s\nold,1,北京\nnew,2,ios\n"):              `t.csv:2: column "s" has "±±¾©", which cannot be read`,
		encode(japanese.ShiftJIS, "arm,y,s\nold,1,a\nnew,2,a\nnew\u3000,3,a\n"):      `t.csv:4: column "arm" has "new�@", which cannot be read`,
		encode(japanese.ShiftJIS, "n|arm|y|s\nポ|old|1|a\nポ|new|2|a\nx|new|lots|a\n"): `t.csv:4: column "y" has "lots"`,
		// Taken a byte at a time, this is a table too, whose y is the column n.
		encode(japanese.ShiftJIS, "arm|s|m|n|y|ポx\nold|a|ポx|5|1|z\nnew|a|ポx|6|2|z\n"): "may part two cells or be half of a character",
		"\ufeffarm,y,s,n\nold,1,a,\xe9\nnew,2,a,\n":                                   "t.csv:2: byte 0xE9 is not UTF-8",
		"arm,y,s,n\nold,1,a,\x81\x00\nnew,2,a,\n":                                     "t.csv:2: a NUL byte",
	} {
		if _, err := read(text, segmented); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestWesternSegmentsAreRead(t *testing.T) {
	q := ascii
	q.Segment = "s"
	for _, name := range []string{"Zürich", "ação", "€€", "5–10 €", "½–1 m²", "Å"} {
		text := "arm|y|s|n\nold|1|" + name + "|café\nnew|2|ios|\n"
		got := mustRead(t, encode(charmap.Windows1252, text), q)
		if got.Arms[0].Segments[0] != name || got.GuessedSegment != name || mustRead(t, text, q).GuessedSegment != "" {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
