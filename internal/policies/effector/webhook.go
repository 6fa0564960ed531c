package effector

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"ballast/internal/bus"
	"ballast/internal/listen"
)

// The URL is never quoted in errors: for many services it is the secret.
func (e *effector) checkWebhook() error {
	u, err := url.Parse(e.Webhook)
	switch {
	case err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https":
		return errors.New("webhook must be a URL such as https://ops.example.com/ballast")
	case u.User != nil:
		return errors.New("webhook has a user or password in it; put a token in token_file instead")
	case u.Scheme == "http" && e.TokenFile != "" && !listen.IsLoopback(u.Hostname()):
		return errors.New("its token would cross the network in the clear; use https")
	case len(e.EnvFiles) > 0:
		return errors.New("env_files is for commands; give a webhook its secret with token_file")
	}
	if _, err := listen.ReadSecret(e.TokenFile); err != nil {
		return fmt.Errorf("token_file: %w", err)
	}
	trust, err := listen.ClientTLS(e.CAFile)
	if err != nil {
		return fmt.Errorf("ca_file: %w", err)
	}
	e.http = &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: trust, DisableKeepAlives: true},
		// A redirect would turn the call into a GET that seems to succeed.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return nil
}

// post reads the token anew each time, so that it can be rotated.
func (e *effector) post(ctx context.Context, term int64, document []byte) error {
	token, err := listen.ReadSecret(e.TokenFile)
	if err != nil {
		return fmt.Errorf("token_file: %w", err)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.Webhook, bytes.NewReader(document))
	if err != nil {
		return withoutURL(err)
	}
	request.Header.Set("Content-Type", "application/json")
	if term > 0 {
		request.Header.Set(bus.TermHeader, strconv.FormatInt(term, 10))
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := e.http.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 == 2 {
		return nil
	}
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxOutput+listen.MaxSecretBytes))
	return fmt.Errorf("the webhook answered %d: %q", response.StatusCode, redact(body, []string{token}))
}

func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	return fmt.Errorf("call the webhook: %w", err)
}
