local mailbox = require('features.mail.mailbox')
local agent, args = ...

if redis.call('EXISTS', agent) == 0 then return {outcome = 'deleted'} end
if redis.call('EXISTS', agent .. ':revoked') == 1 then return {outcome = 'revoked'} end

local owner, issued_at, digest =
  unpack(redis.call('HMGET', mailbox.certificate, 'owner', 'issued_at', 'digest'))
if not owner then
  if not args.may_be_first then return {outcome = 'needs_account'} end
elseif owner ~= args.owner then
  return {outcome = 'other_owner'}
elseif digest == args.digest then
  return {outcome = 'stored'}
elseif args.issued_at <= tonumber(issued_at) then
  return {outcome = 'outdated'}
end
redis.call('HSET', mailbox.certificate, 'record', args.record, 'owner', args.owner, 'key', args.key,
  'issued_at', args.issued_at, 'expires_at', args.expires_at, 'digest', args.digest)
return {outcome = 'stored'}
