package report_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/report"
)

func TestTheManualNamesEveryField(t *testing.T) {
	manual, err := os.ReadFile("../docs/report.md")
	if err != nil {
		t.Fatal(err)
	}
	health, err := os.ReadFile("../docs/health.md")
	if err != nil {
		t.Fatal(err)
	}
	manual = append(manual, health...)
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if kind := typ.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
			check(typ.Elem())
		} else if kind == reflect.Struct && typ.PkgPath() != "time" {
			for field := range typ.Fields() {
				name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
				if !field.Anonymous && !strings.Contains(string(manual), "`"+name+"`") {
					t.Errorf("the manual lacks `%s`, of %s", name, typ)
				}
				check(field.Type)
			}
		}
	}
	check(reflect.TypeFor[report.Report]())
}
