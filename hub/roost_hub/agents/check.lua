local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local presence = require('agents.presence')
local mailbox = require('features.mail.mailbox')
local _, args = ...

local deadline = presence.wait_until
if presence.node ~= '' and clock.ms < presence.seen + args.silence_ms then
  deadline = presence.seen + args.silence_ms
elseif presence.node ~= '' then
  -- A live node renews within half the silence, so this one had died by then.
  deadline = presence.go_offline(presence.seen + math.floor(args.silence_ms / 2) + args.grace_ms)
elseif deadline <= clock.ms then
  deadline = presence.go_offline(0)
end

local next_sweep = mailbox.sweep()
if next_sweep and (deadline <= clock.ms or next_sweep < deadline) then deadline = next_sweep end

return slot.result({
  next_check_ms = math.max(0, deadline - clock.ms),
  had_mailbox = redis.call('EXISTS', mailbox.certificate, slot.deleted) > 0,
  has_events = redis.call('XLEN', outbox.key) > 0,
})
