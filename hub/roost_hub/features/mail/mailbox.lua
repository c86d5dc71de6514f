-- An agent's certificate and mail, in the agent's slot.
local clock = require('store.clock')
local instances = require('agents.instances')

local stream = KEYS[1] .. ':mail'
local mailbox = {
  stream = stream,
  certificate = stream .. ':certificate',
  allowlist = stream .. ':allowlist',
  pending = stream .. ':pending', -- The stream's entry ids, scored by their expiry.
  watchers = stream .. ':watchers',
  sweep_due = stream .. ':sweep',
}

function mailbox.message_key(id) return stream .. ':id:' .. id end

-- One of unknown, revoked, expired and active.
function mailbox.status()
  local expires_at = redis.call('HGET', mailbox.certificate, 'expires_at')
  if not expires_at then return 'unknown' end
  if redis.call('EXISTS', KEYS[1] .. ':revoked') == 1 then return 'revoked' end
  return expires_at * 1000 > clock.ms and 'active' or 'expired'
end

function mailbox.discard(entry_ids)
  if #entry_ids == 0 then return end
  redis.call('XDEL', stream, unpack(entry_ids))
  local removed = redis.call('ZREM', mailbox.pending, unpack(entry_ids))
  if removed > 0 and redis.call('EXISTS', mailbox.pending) == 0 then
    redis.call('XTRIM', stream, 'MAXLEN', 0)
  end
end

function mailbox.discard_expired()
  mailbox.discard(redis.call('ZRANGE', mailbox.pending, 0, clock.ms, 'BYSCORE', 'LIMIT', 0, 1000))
end

-- For the reaper: discard expired mail, and return when to do so again, or nil if none is left.
function mailbox.sweep()
  mailbox.discard_expired()
  local next_expiry = tonumber(redis.call('ZRANGE', mailbox.pending, 0, 0, 'WITHSCORES')[2])
  if not next_expiry then
    redis.call('DEL', mailbox.sweep_due)
    return nil
  end
  next_expiry = math.max(next_expiry, clock.ms + 1000)
  redis.call('SET', mailbox.sweep_due, 1, 'PXAT', next_expiry)
  return next_expiry
end

function mailbox.delete()
  redis.call('UNLINK', mailbox.certificate, mailbox.allowlist, stream, mailbox.pending)
end

-- The nodes that wait for this agent's mail, with a long poll or with a socket.
function mailbox.waiting_nodes()
  local nodes = redis.call('ZRANGE', mailbox.watchers, clock.ms, '+inf', 'BYSCORE')
  for _, instance in ipairs(instances.connected()) do table.insert(nodes, instance.node) end
  return nodes
end

return mailbox
