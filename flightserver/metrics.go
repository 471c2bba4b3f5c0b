package flightserver

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

const metricPrefix = "milvus_flight_"

// Metrics are the counters of one Server. They are made first, so that its stores and connections can count retries.
type Metrics struct {
	registry                             *prometheus.Registry
	rows, bytes, calls, retries, seconds *prometheus.CounterVec
	streams                              *prometheus.GaugeVec
}

// NewMetrics returns metrics that all start at zero.
func NewMetrics() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	register := promauto.With(m.registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return register.NewCounterVec(prometheus.CounterOpts{Name: metricPrefix + name, Help: help}, labels)
	}
	m.rows = counter("rows_total", "Rows sent to clients or taken from them.", "direction")
	m.bytes = counter("bytes_total", "Bytes of Arrow sent to clients or taken from them.", "direction")
	m.calls = counter("calls_total", "Flight calls that have ended.", "method", "code")
	m.retries = counter("retries_total", "Requests that were made again.", "service")
	m.seconds = counter("stage_seconds_total", "Time that calls spent in each stage.", "stage")
	streams := prometheus.GaugeOpts{Name: metricPrefix + "streams", Help: "Open transfers."}
	m.streams = register.NewGaugeVec(streams, []string{"direction"})
	for _, direction := range []string{"read", "write"} {
		m.rows.WithLabelValues(direction)
		m.bytes.WithLabelValues(direction)
		m.streams.WithLabelValues(direction)
	}
	return m
}

// RetryCounter returns a function that counts one retry of a request to "milvus" or "storage".
func (m *Metrics) RetryCounter(service string) func() { return m.retries.WithLabelValues(service).Inc }

func (m *Metrics) watch(s *service) {
	gauge := func(name, help string, value func() float64) {
		promauto.With(m.registry).NewGaugeFunc(prometheus.GaugeOpts{Name: metricPrefix + name, Help: help}, value)
	}
	gauge("memory_limit_bytes", "The budget for data in flight.", func() float64 { return float64(s.MemoryLimit) })
	gauge("memory_bytes", "How much of the budget is taken.", func() float64 {
		used, _ := s.budget.Used()
		return float64(used)
	})
	gauge("memory_waiting_streams", "Transfers that are waiting for memory.", func() float64 {
		_, waiting := s.budget.Used()
		return float64(waiting)
	})
}
