package ofrepserver

import "time"

// stamps are a message's times. OriginalTimestamp and SentAt are by the sender's
// clock, and ReceivedAt is by Segment's, if the message came through Segment.
type stamps struct {
	Timestamp, OriginalTimestamp, SentAt, ReceivedAt field
}

// when returns the time of an event, and whether the times that it needed could be read.
// It follows the Timestamps section of Segment's "Spec: Common Fields", which corrects
// the sender's clock: timestamp = receivedAt - (sentAt - originalTimestamp).
//
// The time is absent for an event that has none. If the event's own stamp is no
// time, it is returned as it is, so that the provider counts it.
func (s stamps) when(batchSentAt field, arrived time.Time) (at field, readable bool) {
	stamp, sentAt := s.Timestamp.or(s.OriginalTimestamp).or(s.ReceivedAt), batchSentAt.or(s.SentAt)
	if stamp.absent() {
		return field{}, true
	}
	happened, ok := stamp.attribute().Time()
	if !ok || sentAt.absent() || !s.bySendersClock() {
		return stamp, ok
	}
	sent, ok := sentAt.attribute().Time()
	if ok && !s.ReceivedAt.absent() {
		arrived, ok = s.ReceivedAt.attribute().Time()
	}
	if !ok {
		return stamp, false
	}
	// The provider takes the end of a whole second, which may have been rounded down to
	// before the unit's enrolment. It could not tell that a corrected time was one.
	if happened.Nanosecond() == 0 {
		happened = happened.Add(time.Second - time.Millisecond)
	}
	return field{arrived.Add(happened.Sub(sent))}, true
}

// bySendersClock reports whether the event's time has yet to be corrected. Segment's SDKs
// put their own time in timestamp, and RudderStack's in originalTimestamp. A timestamp
// beside originalTimestamp or receivedAt is final: to correct it would move a webhook's
// event by however long it has waited.
func (s stamps) bySendersClock() bool {
	if s.Timestamp.absent() {
		return !s.OriginalTimestamp.absent()
	}
	return s.OriginalTimestamp.absent() && s.ReceivedAt.absent()
}
