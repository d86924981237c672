package table

import (
	"fmt"
	"strings"
	"testing"
)

// lines returns n rows.
func lines(n int, row func(i int) string) string {
	var text strings.Builder
	for i := range n {
		text.WriteString("\n" + row(i))
	}
	return text.String()
}

// sales returns 60 orders of as many customers, with more columns whose cells go round in turn.
func sales(columns string, cells ...string) string {
	return "user,time,amount," + columns + lines(60, func(i int) string {
		return fmt.Sprintf("u%d,2026-12-03 10:%02d:07,%d,%s", i, i, 5+i, cells[i%len(cells)])
	})
}

// items returns 120 items of 50 orders. row gets the order's number and the item's.
func items(header string, row func(order, item int) string) string {
	return header + lines(120, func(i int) string { return row(i*50/120, i) })
}

// review returns each doubt on a line, after "stop: " or "note: ".
func review(t *testing.T, text string, q EventQuery, use Use) (found string) {
	t.Helper()
	f, err := OpenEvents("e.csv", strings.NewReader(text), q, nil)
	if err != nil {
		t.Fatal(err)
	}
	r := f.Review(use)
	for e, err := range f.All() {
		if err != nil {
			t.Fatal(err)
		}
		r.Add(&e)
	}
	for _, d := range r.Doubts() {
		found += map[bool]string{true: "stop: ", false: "note: "}[d.Grave] + d.String() + "\n"
	}
	return found
}

func TestReview(t *testing.T) {
	where := func(column, value string) func(*EventQuery, *Use) {
		return func(q *EventQuery, _ *Use) { q.Where = []Condition{{column, value}} }
	}
	id := func(column string) func(*EventQuery, *Use) { return func(q *EventQuery, _ *Use) { q.ID = column } }
	amounts := func(column string) func(*EventQuery, *Use) { return func(q *EventQuery, _ *Use) { q.Value = column } }
	only := func(counts, sums bool) func(*EventQuery, *Use) {
		return func(_ *EventQuery, u *Use) { u.Counts, u.Sums = counts, sums }
	}
	priced := items("user,time,amount,Order ID,line", func(o, i int) string { return fmt.Sprintf("u%d,2026-12-03 10:%02d,%d,%d,%d", o, o, i+1, o+1, i+1) })
	totalled := items("user,time,amount,order_id", func(o, _ int) string { return fmt.Sprintf("u%d,2026-12-03,%d,%d", o, o+1, o+1) })
	bare := items("user,time,amount,line", func(o, i int) string { return fmt.Sprintf("u%d,2026-12-03 10:%02d,%d,%d", o, o, i+1, i+1) })
	shopify := items("Name,user,time,amount,Lineitem name", func(o, _ int) string { return fmt.Sprintf("#%d,u%d,2026-12-03,5,Hat", o, o) })
	stripe := sales("Currency,Converted Amount,Converted Currency,total_usd", "eur,1,usd,1", "usd,1,usd,1")
	manyEvents := make([]string, 60)
	for i := range manyEvents {
		manyEvents[i] = fmt.Sprint("event ", i)
	}
	for name, c := range map[string]struct {
		text   string
		change func(*EventQuery, *Use)
		// want is the start of the only doubt, and then other parts of it, with … between.
		want string
	}{
		"GA4":                  {sales("event_name", "page_view", "page_view", "purchase"), nil, `stop: …"page_view" (40), "purchase" (20)…--where event_name=purchase`},
		"Mixpanel":             {sales("Event Name", "Viewed", "Purchase"), nil, `stop: …--where 'Event Name=Purchase'`},
		"Amplitude":            {sales("event_type", manyEvents...), nil, `stop: …and more…--where event_type=VALUE`},
		"Segment":              {sales("event", "Order Completed", ""), nil, `stop: …--where event=VALUE`},
		"Segment's calls":      {sales("type", "track", "page", "identify"), nil, `stop: …--where type=track`},
		"any name":             {sales("Ereignis", "purchase", "view"), nil, `stop: …--where Ereignis=purchase`},
		"picked":               {sales("event_name", "page_view", "Order Completed"), where("Event Name", "order completed"), ""},
		"picked by one of two": {sales("event,event_text", "viewed,Viewed", "bought,Bought"), where("event", "bought"), ""},
		"a funnel's name":      {sales("funnel,event", "purchase,viewed", "purchase,bought"), nil, `stop: …--where event=VALUE`},
		"only the event":       {sales("event,event_type", "purchase,web", "Purchase,phone"), nil, ""},
		"another tool's name":  {sales("event", "Order Completed"), nil, `note: …"Order Completed" (60)`},
		"another event":        {sales("event", "refund"), nil, `stop: …check --event`},
		"read by the spec":     {sales("status", "paid", "failed"), func(q *EventQuery, _ *Use) { q.Attributes = []string{"status"} }, ""},
		"Stripe's payments":    {sales("Status", "Paid", "Paid", "Failed", "Refunded"), nil, `stop: …"Failed" (15), "Refunded" (15)…--where Status=Paid`},
		"Stripe's balance":     {sales("reporting_category", "charge", "payout"), nil, `stop: …--where reporting_category=charge`},
		"orders undone":        {sales("Financial Status", "paid", "pending", "refunded"), nil, `note: …--where 'Financial Status=paid' --where 'Financial Status=pending'`},
		"harmless columns":     {sales("type,state,subscription_status,country", "card,CA,active,USA", "cash,NY,expired,CHE"), nil, ""},
		"GA4's report":         {sales("Event count", "1", "3"), nil, `stop: …"3" (30)`},
		"currencies":           {sales("Currency", "EUR", "USD", "MXN"), nil, `stop: …"EUR" (20), "MXN" (20), "USD" (20)…--where Currency=EUR`},
		"codes by any name":    {sales("unit", "eur", "jpy"), nil, `stop: column "unit" has several currencies`},
		"symbols":              {sales("currency_symbol", "€", "$"), nil, `stop: …several currencies`},
		"one currency":         {sales("Currency", "EUR", "eur", ""), nil, ""},
		"one currency picked":  {sales("Currency", "EUR", "USD"), where("currency", "EUR"), ""},
		"amounts not used":     {sales("Currency", "EUR", "USD"), only(true, false), ""},
		"not converted":        {stripe, nil, `stop: column "Currency"`},
		"converted":            {stripe, amounts("Converted Amount"), ""},
		"named for a currency": {stripe, amounts("total_usd"), ""},
		"the shop's currency":  {sales("presentment_currency,currency", "EUR,USD", "MXN,USD"), nil, ""},
		"items":                {priced, nil, `stop: 120 rows have only 50 different values of column "Order ID" (lines 2 and 3…--id 'Order ID'`},
		"items with ids":       {priced, id("line"), `stop: 120 rows have only 50`},
		"items that add up":    {priced, only(false, true), ""},
		"items of conversions": {totalled, only(false, false), ""},
		"repeated totals":      {totalled, only(false, true), `stop: 120 rows have only 50`},
		"totals by their id":   {totalled, id("order_id"), ""},
		"items with no order":  {bare, nil, `stop: 120 rows have only 50 different pairs of unit and time`},
		"told apart":           {bare, id("line"), `note: 120 rows have only 50`},
		"Shopify":              {shopify, nil, `stop: 120 rows have only 50`},
		"Shopify by its id":    {shopify, id("Name"), ""},
		"dates alone":          {strings.Replace(shopify, "Lineitem", "Product", 1), nil, `note: 120 rows have only 50`},
		"one message twice":    {sales("$insert_id", "m") + "\nu1,2026-12-03 11:00:00,5,m", nil, `note: 61 rows have only 60…--id '$insert_id'`},
		"guests":               {sales("x", "") + "\nGuest,2026-12-03 11:00:00,5,\n-1,2026-12-03 11:00:00,5,", nil, `note: …"-1" (1), "Guest" (1)`},
		"the first serial id":  {sales("x", "") + "\n0,2026-12-03 11:00:00,5,", nil, ""},
		"0 for everyone":       {sales("x", "") + lines(20, func(i int) string { return fmt.Sprintf("0,2026-12-03 11:%02d:00,5,", i) }), nil, `note: …"0" (20)`},
	} {
		q, use := EventQuery{Unit: "user", Time: "time", Value: "amount"}, Use{Event: "purchase", Others: []string{"refund"}, Counts: true, Sums: true}
		if c.change != nil {
			c.change(&q, &use)
		}
		got := review(t, c.text, q, use)
		ok := strings.Count(got, "\n") == min(len(c.want), 1)
		for part := range strings.SplitSeq(c.want, "…") {
			ok = ok && strings.Contains(got, part)
		}
		if !ok {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestWherePicksRowsAndDoesNotCheckTheRest(t *testing.T) {
	const text = "user,time,amount,event,shop\na,2026-12-03,1,Purchase,x\nb,2026-12-03,2,upgrade,x\nc,2026-12-03,4,purchase,y\nd,soon,free,view,x\n"
	q := EventQuery{Unit: "user", Time: "time", Value: "amount", Where: []Condition{{"event", "purchase"}, {"Shop", "x"}, {"Event", "upgrade"}, {"event", "renewl"}}}
	events, notes, err := readEvents(text, q)
	if err != nil || len(events) != 2 || events[0].Value+events[1].Value != 3 || !strings.HasPrefix(notes[0], `no row has "renewl" in column "event"`) {
		t.Errorf("got %v, %q, %v", events, notes, err)
	}
	if _, notes, _ := readEvents(text+"e,2026-12-03,8,up-grade.,x", q); !strings.Contains(notes[0], `rows with "up-grade." (1) in column "event" were left out`) {
		t.Error(notes)
	}
	q.Where = []Condition{{"event", "purchse"}}
	if _, _, err := readEvents(text, q); err == nil || !strings.Contains(err.Error(), `--where picks no row: no row has "purchse" in column "event", which has "Purchase" (2)`) {
		t.Error(err)
	}
}

func TestOtherToolsPlaceholdersAreNoIDs(t *testing.T) {
	for _, none := range []string{"(not set)", "(other)", `\N`, "#N/A", "#REF!", "NaN", "-1.#IND", "1.#QNAN", "<NA>", "[object Object]", "[NULL]", "[]", "None", "undefined"} {
		// Nor does one keep a column of floats from being mended.
		events, notes, err := readEvents(fmt.Sprintf("order,user,time,amount\n1,0.0,2026-12-03,1\n%s,%[1]s,2026-12-03,1\n", none), orders)
		if err != nil || events[0].Unit != "0" || events[1].Unit != "" || events[1].ID != "" || !strings.Contains(notes[0], "were read as empty") {
			t.Errorf("%s: got %v, %q, %v", none, events, notes, err)
		}
	}
}

func TestAFinishedTestsRowsThatAreNotUnitsAreRemarkedOn(t *testing.T) {
	file := func(column string, cell func(i int) any) string {
		return "arm,y," + column + lines(1000, func(i int) string { return fmt.Sprintf("%c,%d,%v", "ab"[i/50%2], i%7, cell(i)) })
	}
	for _, c := range []struct{ text, want string }{
		{file("User ID", func(i int) any { return i / 50 }), `1,000 rows have only 20 different values of column "User ID"`},
		{file("Kunde", func(i int) any { return i / 50 }), `1,000 rows have only 20 different values of column "Kunde"`},
		{file("user", func(i int) any { return i % 950 }), `1,000 rows have only 950`},
		{file("currency", func(i int) any { return []string{"EUR", "USD"}[i%2] }), `several currencies`},
		{file("user", func(i int) any { return i }), ""},
		{file("user", func(i int) any { return []string{"new", "returning"}[i%2] }), ""},
		{file("age", func(i int) any { return i % 60 }), ""},
		{file("variant", func(i int) any { return i / 50 % 2 }), ""},
	} {
		got, err := Read("t.csv", strings.NewReader(c.text), Query{Arm: "arm", Outcome: "y", Control: "a", Treatments: []string{"b"}})
		if err != nil {
			t.Fatal(err)
		}
		if len(got.Doubts) != min(len(c.want), 1) || !strings.Contains(fmt.Sprint(got.Doubts), c.want) {
			t.Errorf("%.30q: got %v, want %q", c.text, got.Doubts, c.want)
		}
	}
}
