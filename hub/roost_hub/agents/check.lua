-- Any node's look at an agent: expire a silent presence, end calls that waited in vain, and
-- free expired mail.
--include agents/presence
--include features/mail/old_mailbox
local silence, grace = tonumber(ARGV[1]), tonumber(ARGV[2])

local deadline = tonumber(wait_until) or 0
if node ~= '' and now < seen + silence then
  deadline = seen + silence
elseif node ~= '' then
  -- A living node renews within half the silence, so this one had died by then.
  deadline = go_offline(seen + math.floor(silence / 2) + grace)
elseif deadline <= now then
  deadline = go_offline(0)
end

sweep()
local next_expiry = tonumber(redis.call('ZRANGE', pending, 0, 0, 'WITHSCORES')[2])
if next_expiry then
  next_expiry = math.max(next_expiry, now + 1000)
  redis.call('SET', sweep_due, 1, 'PXAT', next_expiry)
  if deadline <= now or next_expiry < deadline then deadline = next_expiry end
else
  redis.call('DEL', sweep_due)
end
result.next_audit_ms = math.max(0, deadline - now)
result.had_mailbox = redis.call('EXISTS', certificate, deleted) > 0
result.facts = redis.call('XLEN', facts) > 0
return cjson.encode(result)
