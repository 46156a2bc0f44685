// Command go-client searches Avinode's airports with a token from Vault.
//
//	VAULT_ADDR=... VAULT_TOKEN=... go run . CONNECTION KJFK
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
	"time"

	vault "github.com/hashicorp/vault/api"
)

func search(connection, airport string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	v, err := vault.NewClient(nil)
	if err != nil {
		return err
	}
	c := &client{tokens: &tokenSource{vault: v, connection: connection}}
	resp, err := c.get(ctx, "/airports/search?filter="+url.QueryEscape(airport))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the API answered %s", resp.Status)
	}
	_, err = io.Copy(os.Stdout, resp.Body)
	return err
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: go-client CONNECTION AIRPORT")
	}
	if err := search(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}
