package connection

import "context"

// SaveSoon has storage brought up to date in the background, where a save that
// hangs holds up nothing but other saves.
func (m *Manager) SaveSoon() { m.saves.Wake() }

// flush deletes the waits that are over, and repeats the saves that failed.
func (m *Manager) flush(context.Context) {
	m.caches.Waits.Prune()
	m.caches.Waits.Flush()
	for _, c := range m.Loaded() {
		c.cache.Flush()
	}
}
