package table

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/currency"
)

func namesCurrency(c heading) bool {
	return strings.Contains(c.key, "currency") && !strings.Contains(c.key, "concurrency") || isOneOf(c.key, "ccy währung waehrung devise moneda moeda valuta")
}

// currencies returns the column's values if it has currencies, by its name or by its codes.
func (c *census) currencies() []value {
	values := slices.DeleteFunc(c.values(), func(v value) bool { return noID(v.text) })
	isCode := func(v value) bool {
		_, err := currency.ParseISO(v.text)
		return err == nil
	}
	if namesCurrency(c.heading) && !slices.ContainsFunc(values, func(v value) bool { return numeric(v.text) }) ||
		!c.more && !slices.ContainsFunc(values, func(v value) bool { return !isCode(v) }) {
		return values
	}
	return nil
}

// mixedCurrencies returns the column, if any, which shows that the named column of amounts is in several currencies.
func mixedCurrencies(amounts string, columns []*census) (found *census, cause string) {
	words, closest := wordsOf(amounts), -2
	for _, c := range columns {
		values := c.currencies()
		if len(values) == 0 {
			continue
		}
		// "Converted Amount" is in "Converted Currency" rather than in "Currency", and "Amount" is not.
		qualifier := strings.NewReplacer("currency", "", "code", "").Replace(c.key)
		fit := len(qualifier)
		if !strings.Contains(keyOf(amounts), qualifier) {
			fit = -1
		}
		if fit > closest || fit == closest && found == nil {
			closest, found = fit, nil
			if len(values) > 1 {
				found = c
			}
		}
	}
	if found == nil {
		return nil, ""
	}
	values := found.currencies()
	// A name such as amount_usd says that the column has been converted.
	if closest <= 0 && slices.ContainsFunc(words, func(word string) bool {
		return isOneOf(word, "usd eur converted") || slices.ContainsFunc(values, func(v value) bool { return fold(v.text) == word })
	}) {
		return nil, ""
	}
	return found, fmt.Sprintf("column %s has several currencies, whose amounts in %s are taken as they stand: %s", quote(found.name), quote(amounts), list(values))
}
