local clock = require('store.clock')
local mailbox = require('features.mail.mailbox')
local _, args = ...

local status = mailbox.status()
if status ~= 'active' then return {outcome = status} end
if not args.is_preapproved and redis.call('SISMEMBER', mailbox.allowlist, args.sender_id) == 0 then
  return {outcome = 'not_allowed'}
end

local message = args.message
if not message then return {outcome = 'too_early'} end
if message.expires_at <= clock.ms then return {outcome = 'too_late'} end
if redis.call('EXISTS', mailbox.message_key(message.id)) == 1 then
  return {outcome = 'duplicate'}
end
if redis.call('ZCOUNT', mailbox.pending, '(' .. clock.ms, '+inf') >= args.capacity then
  return {outcome = 'full'}
end

local entry_id = redis.call('XADD', mailbox.stream, '*', 'entry', message.entry)
redis.call('SET', mailbox.message_key(message.id), entry_id, 'PXAT', message.expires_at)
redis.call('ZADD', mailbox.pending, message.expires_at, entry_id)
if redis.call('PEXPIRETIME', mailbox.pending) < message.expires_at then
  redis.call('PEXPIREAT', mailbox.pending, message.expires_at)
  redis.call('PEXPIREAT', mailbox.stream, message.expires_at)
end

local sweep_at = redis.call('PEXPIRETIME', mailbox.sweep_due)
local needs_sweep = sweep_at < 0 or message.expires_at < sweep_at
if needs_sweep then redis.call('SET', mailbox.sweep_due, 1, 'PXAT', message.expires_at) end
return {outcome = 'stored', needs_sweep = needs_sweep, waiting_nodes = mailbox.waiting_nodes()}
