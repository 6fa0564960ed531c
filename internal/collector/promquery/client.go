package promquery

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ballast/internal/listen"
)

const (
	// maxPoints is under the 11,000 that Prometheus allows a series in one answer.
	maxPoints      = 10_000
	maxAnswerBytes = 64 << 20
	// requestTimeout is longer than Prometheus's own, whose answer says more.
	requestTimeout = 3 * time.Minute
	maxRetries     = 5
	longestPause   = time.Minute
)

var (
	// errNotPrometheus is wrapped when the server answers, but not as Prometheus does.
	errNotPrometheus = errors.New("the answer is not that of a Prometheus query")
	// errRefused is wrapped when the server will not run a query, or not for this user.
	errRefused = errors.New("the server refused")

	errRedirected = errors.New("redirected")

	// tooMuch matches how Prometheus, Thanos, Mimir and VictoriaMetrics refuse a range that is too long.
	tooMuch = regexp.MustCompile(`(?i)too many (samples|points|chunks)|maximum resolution|exceed.*(limit|maximum)|limit.*(exceed|violat)|more than -search\.max`)
)

// Client reads from one server. It is not safe for concurrent use.
type Client struct {
	// Progress, if not nil, is told how many of all the queries' instants have been read.
	Progress func(done, total int64)

	url      *url.URL
	header   http.Header
	secrets  []string
	http     *http.Client
	queries  []query
	feedback []feedbackQuery
	matchers string

	answered bool
	points   int64 // asked for at once
	maxBytes int64
	pause    time.Duration // before the first retry
}

// New checks the options and the files that they name. It makes no request.
func New(o Options) (*Client, error) {
	u, err := o.endpoint()
	if err != nil {
		return nil, err
	}
	c := &Client{url: u, matchers: strings.Trim(o.Select, "{} "), points: maxPoints, maxBytes: maxAnswerBytes, pause: time.Second / 2}
	if c.header, c.secrets, err = o.header(u.User); err != nil {
		return nil, err
	}
	u.User = nil
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: 15 * time.Second}).DialContext}
	if transport.TLSClientConfig, err = listen.ClientTLS(o.CAFile); err != nil {
		return nil, fmt.Errorf("--prometheus-ca-file: %w", err)
	}
	c.http = &http.Client{Transport: transport, Timeout: requestTimeout, CheckRedirect: sameServer}
	for _, text := range o.Queries {
		c.queries = append(c.queries, parseQuery(text))
	}
	for _, text := range o.FeedbackQueries {
		q, err := parseFeedback(text)
		if err != nil {
			return nil, err
		}
		c.feedback = append(c.feedback, q)
	}
	return c, nil
}

// Close closes the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Name names the server without the parts of its URL that may be secret.
func (c *Client) Name() string { return c.url.Scheme + "://" + c.url.Host }

// sameServer keeps credentials with the server that they were meant for.
func sameServer(next *http.Request, via []*http.Request) error {
	const maxRedirects = 5
	if first := via[0].URL; next.URL.Scheme != first.Scheme || next.URL.Host != first.Host || len(via) > maxRedirects {
		return fmt.Errorf("%w to %s://%s; if that is the server, give its address, and if it is a page for signing in, give credentials",
			errRedirected, next.URL.Scheme, next.URL.Host)
	}
	return nil
}

// fault is a failure that asking again may get past.
type fault struct {
	error
	// smaller says that less must be asked for, and passing that time may mend it.
	smaller, passing bool
	wait             time.Duration
}

func (f fault) Unwrap() error { return f.error }

// each calls take with answers that together hold each instant of r once, and how many instants each covers.
func (c *Client) each(ctx context.Context, expression string, r Range, take func(answer []byte, instants int64) error) error {
	first, left := r.instants()
	for retries := 0; left > 0; {
		n := min(left, c.points)
		answer, err := c.ask(ctx, expression, first, first.Add(time.Duration(n-1)*r.Step), r.Step)
		if err == nil {
			if err := take(answer, n); err != nil {
				return err
			}
			first, left, retries = first.Add(time.Duration(n)*r.Step), left-n, 0
			continue
		}
		f, _ := errors.AsType[fault](err)
		if f.smaller {
			c.points = (n + 1) / 2
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case f.passing && retries < maxRetries:
			select {
			case <-ctx.Done():
			case <-time.After(min(max(f.wait, c.pause<<retries), longestPause)):
			}
			retries++
		case f.passing:
			return fmt.Errorf("%s: %w; gave up after %d tries", c.Name(), err, retries+1)
		case f.smaller && n == 1:
			return fmt.Errorf("%s: %w, even for one instant; ask for fewer series, with --select or a narrower --query", c.Name(), err)
		case f.smaller:
			retries = 0
		default:
			return fmt.Errorf("%s: %w", c.Name(), err)
		}
	}
	return nil
}

func (c *Client) ask(ctx context.Context, expression string, first, last time.Time, step time.Duration) ([]byte, error) {
	u, values := *c.url, c.url.Query()
	values.Set("query", expression)
	values.Set("start", strconv.FormatInt(first.Unix(), 10))
	values.Set("end", strconv.FormatInt(last.Unix(), 10))
	values.Set("step", strconv.FormatInt(int64(step/time.Second), 10))
	u.RawQuery = values.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, errors.New("the URL cannot be used; check --prometheus")
	}
	request.Header = c.header
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.explainSilence(err)
	}
	defer response.Body.Close()
	c.answered = true
	body, err := io.ReadAll(io.LimitReader(response.Body, c.maxBytes+1))
	switch {
	case err != nil:
		return nil, c.explainSilence(err)
	case int64(len(body)) > c.maxBytes:
		return nil, fault{error: fmt.Errorf("the answer to %.200q takes more than %d MiB", expression, c.maxBytes>>20), smaller: true}
	}
	var envelope struct{ Status, ErrorType, Error string }
	err = json.Unmarshal(body, &envelope)
	switch ok := response.StatusCode == http.StatusOK; {
	case ok && envelope.Status == "success":
		return body, nil
	case ok && err != nil && bytes.HasPrefix(body, []byte(`{"status"`)):
		return nil, fault{error: errors.New("the answer breaks off"), passing: true}
	case envelope.Error == "" && strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") && !ok:
		envelope.Error = string(bytes.TrimSpace(body))
	}
	return nil, c.explainRefusal(response, envelope.ErrorType, envelope.Error, expression)
}

func (c *Client) explainSilence(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	var network net.Error
	switch {
	case errors.Is(err, errRedirected):
		return err
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Errorf("%w; give the authority's certificate with --prometheus-ca-file", err)
	case !c.answered && !errors.Is(err, io.EOF) && !errors.Is(err, context.DeadlineExceeded), !c.answered && isDial(err):
		return fmt.Errorf("%w; check --prometheus, and that the server is up", err)
	}
	return fault{error: err, passing: true, smaller: errors.As(err, &network) && network.Timeout()}
}

func isDial(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

func (c *Client) explainRefusal(response *http.Response, kind, message, expression string) error {
	code := response.StatusCode
	status := strconv.Itoa(code) + " " + http.StatusText(code)
	if message != "" {
		status = fmt.Sprintf("%s, %.400q", status, c.hide(message))
	}
	refused := fmt.Errorf("%w the query %.200q: %s", errRefused, expression, status)
	switch {
	case code == http.StatusUnauthorized || code == http.StatusForbidden:
		return fmt.Errorf("%w: %s; check --prometheus-token-file, or --prometheus-user and --prometheus-password-file, or --prometheus-header",
			errRefused, status)
	case code != http.StatusTooManyRequests && (tooMuch.MatchString(message) || code == http.StatusRequestEntityTooLarge):
		return fault{error: refused, smaller: true}
	case code == http.StatusTooManyRequests || code == http.StatusRequestTimeout || code >= 500 && code != http.StatusNotImplemented:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16) // without it, the usual pause
		return fault{error: fmt.Errorf("the server answered %s", status), passing: true, wait: time.Duration(seconds) * time.Second,
			smaller: kind == "timeout" || code == http.StatusGatewayTimeout}
	case kind != "" && code != http.StatusNotFound:
		return refused
	}
	return fmt.Errorf("%w: %s; give the address to which /api/v1/query_range can be added, such as http://HOST:9090, "+
		"or http://HOST:8080/prometheus for Mimir. An exporter's page has no history", errNotPrometheus, status)
}

// hide removes the secrets that a server repeats.
func (c *Client) hide(message string) string {
	for _, secret := range c.secrets {
		if secret != "" {
			message = strings.ReplaceAll(message, secret, "(secret)")
		}
	}
	return message
}
