-- Any node's look at an agent: expire a silent presence, and end calls that waited in vain.
--include lib/presence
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
result.next_audit_ms = math.max(0, deadline - now)
result.facts = redis.call('XLEN', facts) > 0
return cjson.encode(result)
