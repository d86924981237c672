package ofrepserver

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func (f fixture) selecting(selector, path string) string {
	r, w := httptest.NewRequest(http.MethodPost, evaluatePath+path, nil), httptest.NewRecorder()
	r.Header.Set(selectorHeader, selector)
	f.ServeHTTP(w, r)
	return strings.ReplaceAll(fmt.Sprint(w.Code, " ", w.Body), `\"`, "'")
}

func TestFlagSetsAndTheirMetadata(t *testing.T) {
	source, path := file(t, platformtest.FlagSets)
	direct := start(t, source, provider.Options{})
	service := httptest.NewServer(direct)
	defer service.Close()
	through := func(headers string) fixture {
		source, err := Upstream(service.URL, headers, time.Minute, quiet)
		testenv.OK(t, err)
		return start(t, source, provider.Options{})
	}
	const (
		prod     = `"metadata":{"flagSetId":"prod","team":"shop"}`
		inProd   = `{"key":"f","value":true,"reason":"STATIC","variant":"a",` + prod + "}"
		disputed = `{"key":"f","metadata":{"team":"shop"},"errorCode":"GENERAL","errorDetails":"the flag 'f' differs between the flag sets 'prod', 'staging', and none was selected"}`
	)
	for _, f := range []fixture{direct, through("")} {
		for _, c := range [][3]string{
			{"flagSetId=prod", "/f", "200 " + inProd},
			{"flagSetId=staging", "/f", `200 {"key":"f","value":false,`},
			{"", "/f", "400 " + disputed},
			{"source=" + path, "/f", "400 " + disputed},
			{"", "/same", `200 {"key":"same","value":1,`},
			{"", "/draft", `200 {"key":"draft","value":2,`},
			{"flagSetId=", "/loose", `200 {"key":"loose","value":3,"reason":"STATIC","variant":"a","metadata":{"team":"shop"}}`},
			{"flagSetId=prod", "/draft", `404 {"key":"draft",` + prod + `,"errorCode":"FLAG_NOT_FOUND","errorDetails":"there is no flag 'draft' in the flag set 'prod'; it is in 'staging'"}`},
			{"", "/absent", `404 {"key":"absent","metadata":{"team":"shop"},`},
			{"prod", "/f", `"errorDetails":"Flagd-Selector: 'prod' selects nothing in this file; write flagSetId=NAME"`},
			{"flagSetId=prod", "", `200 {"flags":[` + inProd + `,{"key":"same","value":1,"reason":"STATIC","variant":"a",` + prod + `}],` + prod},
			{"flagSetId=prod", "", `"requestUri":"/ofrep/v1/events?selector=flagSetId%3Dprod"`},
			{"", "", disputed},
			{"", "", `}],"metadata":{"team":"shop"}`},
			{"flagSetId=production", "", `400 {"errorCode":"GENERAL","errorDetails":"Flagd-Selector: there is no flag set 'production'; the file has 'prod', 'staging'"}`},
		} {
			if got := f.selecting(c[0], c[1]); !strings.Contains(got, c[2]) {
				t.Errorf("%q %s\n got %swant %s", c[0], c[1], got, c[2])
			}
		}
	}
	fixed := through("Flagd-Selector: flagSetId=prod")
	for selector, want := range map[string]string{"": inProd, "flagSetId=prod": inProd, "flagSetId=staging": "has another in CLIPSMT_UPSTREAM_HEADER"} {
		if got := fixed.selecting(selector, "/f"); !strings.Contains(got, want) {
			t.Errorf("%q against the server's own selector: %s", selector, got)
		}
	}
}
