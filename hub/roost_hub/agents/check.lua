local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local instances = require('agents.instances')
local presence = require('agents.presence')
local mailbox = require('features.mail.mailbox')
local _, args = ...

local function check(instance)
  if instance.node == '' then return presence.go_on_awaiting(instance, args.grace_ms) end
  if clock.ms < instance.seen + args.silence_ms then return instance.seen + args.silence_ms end
  -- A live node renews within half the silence, so this one had died by then.
  local died_at = instance.seen + math.floor(args.silence_ms / 2)
  return presence.await(instance, math.min(clock.ms - died_at, args.grace_ms), args.grace_ms)
end

local next_check = mailbox.sweep() or math.huge
for _, instance in ipairs(instances.all()) do
  next_check = math.min(next_check, check(instance) or math.huge)
end

return presence.result({
  next_check_ms = next_check < math.huge and next_check - clock.ms or 0,
  had_mailbox = redis.call('EXISTS', mailbox.certificate, slot.deleted) > 0,
  has_events = redis.call('XLEN', outbox.key) > 0,
})
