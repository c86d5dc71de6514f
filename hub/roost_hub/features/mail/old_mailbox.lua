-- An agent's certificate and mail. `pending` holds the stream's entry ids, by their expiry.
local mailbox = KEYS[1] .. ':mail'
local certificate, allowlist = mailbox .. ':certificate', mailbox .. ':allowlist'
local pending, watchers, sweep_due = mailbox .. ':pending', mailbox .. ':watchers', mailbox .. ':sweep'
local function message_key(id) return mailbox .. ':id:' .. id end

-- One of unknown, revoked, expired and active; then the signing key.
local function standing()
  local expires_at, key = unpack(redis.call('HMGET', certificate, 'expires_at', 'key'))
  if not key then return 'unknown', '' end
  if redis.call('EXISTS', KEYS[1] .. ':revoked') == 1 then return 'revoked', key end
  return expires_at * 1000 > now and 'active' or 'expired', key
end

local function discard(entries)
  if #entries > 0 then
    redis.call('XDEL', mailbox, unpack(entries))
    if redis.call('ZREM', pending, unpack(entries)) > 0 and redis.call('EXISTS', pending) == 0 then
      redis.call('XTRIM', mailbox, 'MAXLEN', 0)
    end
  end
end

local function sweep() discard(redis.call('ZRANGE', pending, 0, now, 'BYSCORE', 'LIMIT', 0, 1000)) end

-- The nodes that wait for this agent's mail: with a long poll, or with its socket.
local function waiting_nodes()
  local nodes = redis.call('ZRANGE', watchers, now, '+inf', 'BYSCORE')
  local node = redis.call('HGET', KEYS[1] .. ':presence', 'node')
  if node and node ~= '' then nodes[#nodes + 1] = node end
  return nodes
end
