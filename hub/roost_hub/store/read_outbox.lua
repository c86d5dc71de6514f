-- Remove the events that have been handled, and return the oldest of the rest.
local outbox = require('store.outbox')
local _, args = ...

if #args.handled > 0 then
  redis.call('XDEL', outbox.key, unpack(args.handled))
  -- An empty stream stays for an hour, so that its ids, which name deliveries, keep rising.
  if redis.call('XLEN', outbox.key) == 0 then redis.call('PEXPIRE', outbox.key, 3600000) end
end

local entries = {}
for i, entry in ipairs(redis.call('XRANGE', outbox.key, '-', '+', 'COUNT', 100)) do
  entries[i] = {id = entry[1], event = entry[2][2]}
end
return {entries = entries}
